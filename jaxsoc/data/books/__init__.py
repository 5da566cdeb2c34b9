"""The book: what a desk knows of each of its products at one moment."""

from jaxsoc.data.books._book import Book, as_datetimes
from jaxsoc.data.books._json import json_lines, parse_json, read_json
from jaxsoc.data.books._read import BookSource, read_book
from jaxsoc.data.books._times import read_now

__all__ = [
    "Book",
    "BookSource",
    "as_datetimes",
    "json_lines",
    "parse_json",
    "read_book",
    "read_json",
    "read_now",
]
