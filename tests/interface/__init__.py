"""Reads the public interface where each part of it is declared, so that tests can compare them."""
