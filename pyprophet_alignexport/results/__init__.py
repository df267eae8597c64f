"""Result files, as the same relations whatever their layout."""
