"""Answers as text, workbooks and files for other programs."""
