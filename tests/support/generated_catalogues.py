"""Catalogues that are made from a matrix of attributes."""

import bpbopt


def catalogue_of(attributes, **options):
    """Item k is called "ik", and attribute j is called "aj"."""
    rows = ({f"a{j}": cell for j, cell in enumerate(row)} for row in attributes.tolist())
    return bpbopt.Catalogue({f"i{k}": row for k, row in enumerate(rows)}, **options)


def index_of(item):
    return int(item["name"][1:])
