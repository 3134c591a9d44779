"""Takes a saved file apart and puts it together again, with checksums that hold."""

import io
import json
import zipfile

import numpy as np


def unpack(path):
    """The header, and the arrays by "section/name"."""
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("header.json")), arrays


def pack(path, header, arrays, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            np.save(buffer := io.BytesIO(), array)
            archive.writestr(f"{name}.npy", buffer.getvalue())


def other_values(value):
    """What might stand in a header in place of `value`."""
    yield from (None, -1, 0, 2**40, 2**63, 1e308, "", "\ud800", [], {}, True)
    if isinstance(value, int):
        yield from (not value,) if isinstance(value, bool) else (value - 1, value + 1)
    if isinstance(value, list) and value:
        yield from (value[1:], value[::-1], [*value, value[0]])
        yield from ([other, *value[1:]] for other in other_values(value[0]))


def other_arrays(array):
    yield from (array[1:], array[::-1], array[None], array.astype(np.float32), array.astype(object))
    yield np.concatenate([array, array[:1]])
    if array.dtype.kind == "f":
        entries = [-1.0, 0.0, 0.3, 1e308, np.nan]
    else:
        entries = [0, 1, 2, 200, np.iinfo(array.dtype).max, np.iinfo(array.dtype).min]
    for position in {0, array.size // 2, array.size - 1} if array.size else ():
        for entry in entries:
            changed = array.copy()
            changed.flat[position] = entry
            yield changed


def damaged_copies(header, arrays):
    """(where, header, arrays) for each of many changes, made one at a time."""
    for section, fields in header.items():
        yield section, {name: kept for name, kept in header.items() if name != section}, arrays
        for other in other_values(fields):
            yield section, header | {section: other}, arrays
        for name, value in fields.items() if isinstance(fields, dict) else ():
            for other in other_values(value):
                yield (
                    f"{section}.{name}={other!r}",
                    header | {section: fields | {name: other}},
                    arrays,
                )
    for name, array in arrays.items():
        yield name, header, {key: kept for key, kept in arrays.items() if key != name}
        for other in other_arrays(array):
            yield name, header, arrays | {name: other}
