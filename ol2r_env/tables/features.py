"""The features in one column: a number, or a record, a list, a map or a Spark vector of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ol2r_env.tables.cells import Column, distinct
from ol2r_env.tables.table import Table, is_list, plain
from ol2r_env.toolkit import limits
from ol2r_env.toolkit.jit import Array

_VECTOR_FIELDS = {"size", "indices", "values"}


def is_vector(kind: pa.DataType) -> bool:
    """Return whether a type is that of Spark's vectors, each of which is sparse or dense."""
    return pa.types.is_struct(kind) and {f.name for f in kind} - {"type"} == _VECTOR_FIELDS


def is_map(kind: pa.DataType) -> bool:
    """Return whether a type is a map, or the list of pairs that some libraries make of one."""
    if is_list(kind) and pa.types.is_struct(kind.value_type):
        return [field.name for field in kind.value_type] == ["key", "value"]
    return pa.types.is_map(kind)


def keys_of_map(table: Table, column: int) -> list:
    """Return the keys that any row of a column of maps has. Numbers are sorted."""
    keys: dict[object, None] = {}
    for batch in table.batches([column]):
        keys.update(dict.fromkeys(distinct(_pairs(batch.cells.column(0))[1])[0]))
        limits.check_width(table.source, len(keys))
    found: list = list(keys)
    return sorted(found) if all(isinstance(key, int) for key in found) else found


def width_of(cells: pa.Array) -> int:
    """Return the number of features in a column that is no map, without unpacking them."""
    if is_vector(cells.type):
        return int(_vector_sizes(cells).max())
    if pa.types.is_struct(cells.type):
        return sum(width_of(plain(inner)) for inner in cells.flatten())
    return int(list_sizes(cells).max()) if is_list(cells.type) else 1


def features_of(column: Column, keys: list | None, advice: str) -> Iterator[tuple[str, Array]]:
    """Yield the name and the numbers of each feature. A column of maps comes with its `keys`."""
    cells = column.cells
    if keys is not None:
        matrix = _map_matrix(column, keys, advice)
        yield from zip((f"{column.name}.{key}" for key in keys), matrix.T, strict=True)
    elif is_vector(cells.type) or is_list(cells.type):
        matrix = (_vector_matrix if is_vector(cells.type) else _list_matrix)(column, advice)
        yield from ((f"{column.name}[{j}]", values) for j, values in enumerate(matrix.T))
    elif pa.types.is_struct(cells.type):
        for field, inner in zip(cells.type, cells.flatten(), strict=True):
            member = replace(column, name=f"{column.name}.{field.name}", cells=plain(inner))
            yield from features_of(member, None, advice)
    else:
        yield column.name, _numbers(column, advice)


def list_sizes(cells: pa.Array) -> Array:
    """Return the length of each list, where a missing one is empty."""
    if pa.types.is_null(cells.type):
        return np.zeros(len(cells), int)
    return pc.list_value_length(cells).fill_null(0).to_numpy()


def _numbers(column: Column, advice: str) -> Array:
    return column.numbers(f"Write NULL for a missing value, or ignore the column. {advice}")


def _item_numbers(column: Column, items: pa.Array, sizes: Array, advice: str) -> Array:
    """Return the items of a column's lists as numbers. `sizes` has the length of each list."""
    flat = replace(column, cells=plain(items), places=np.repeat(column.places, sizes))
    return _numbers(flat, advice)


def _check_sizes(column: Column, sizes: Array, advice: str) -> None:
    odd = (sizes != sizes[0]) | (sizes <= 0)
    if odd.any():
        cause = f"the lists in column {column.name!r} are empty or differ in length"
        raise column.not_numbers(int(odd.argmax()), f"{cause}. {advice}")


def _list_matrix(column: Column, advice: str) -> Array:
    sizes = list_sizes(column.cells)
    _check_sizes(column, sizes, advice)
    return _item_numbers(column, column.cells.flatten(), sizes, advice).reshape(len(sizes), -1)


def _fields(cells: pa.Array) -> dict[str, pa.Array]:
    return dict(zip([field.name for field in cells.type], cells.flatten(), strict=True))


def _vector_sizes(cells: pa.Array) -> Array:
    """Return each vector's length. A sparse one states it, and a dense one has as many values."""
    fields = _fields(cells)
    stated = fields["size"].cast(pa.int64()).fill_null(-1).to_numpy()
    return np.where(stated < 0, list_sizes(fields["values"]), stated)


def _vector_matrix(column: Column, advice: str) -> Array:
    fields, sizes = _fields(column.cells), _vector_sizes(column.cells)
    _check_sizes(column, sizes, advice)
    counts, n_indices = list_sizes(fields["values"]), list_sizes(fields["indices"])
    is_dense = (n_indices == 0) & (counts == sizes)
    rows = np.repeat(np.arange(len(sizes)), counts)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    broken = ~is_dense & (n_indices != counts)
    if n_indices.any() and not broken.any():
        indices = fields["indices"].flatten().cast(pa.int64(), safe=False).fill_null(-1)
        places[~is_dense[rows]] = indices.to_numpy()
        broken[rows[(places < 0) | (places >= sizes[0])]] = True
    if broken.any():
        cause = f"the indices of the vector in {column.name!r} do not fit its size and its values"
        raise column.error(int(broken.argmax()), cause)
    matrix = np.zeros((len(sizes), sizes[0]))
    if len(rows):
        matrix[rows, places] = _item_numbers(column, fields["values"].flatten(), counts, advice)
    return matrix


def _pairs(cells: pa.Array) -> tuple[Array, pa.Array, pa.Array]:
    """Return the number of pairs in each map, and the keys and the values of all."""
    if pa.types.is_map(cells.type):  # Few functions take maps.
        cells = cells.cast(pa.list_(cells.values.type))
    keys, values = cells.flatten().flatten()
    return list_sizes(cells), plain(keys), values


def _map_matrix(column: Column, keys: list, advice: str) -> Array:
    """Return a column for each key. An absent name is missing, and an absent number is 0."""
    sizes, own_keys, values = _pairs(column.cells)
    is_sparse = pa.types.is_integer(own_keys.type)
    matrix = np.full((len(sizes), len(keys)), 0.0 if is_sparse else np.nan)
    if sizes.any():
        found, codes = distinct(own_keys)
        place_of = {key: place for place, key in enumerate(keys)}
        places = np.array([place_of[key] for key in found])[codes]
        rows = np.repeat(np.arange(len(sizes)), sizes)
        matrix[rows, places] = _item_numbers(column, values, sizes, advice)
    return matrix
