"""Surveys the public interface as lines of text, by section, to compare with record.txt.

Each line is a promise that can hold or break by itself, so a compatible addition only adds lines.
"""
