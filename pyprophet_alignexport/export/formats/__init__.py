"""What is written: tables, matrices and the inputs of downstream tools."""
