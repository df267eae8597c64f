"""Align runs by the similarity of their MS1 scans."""
