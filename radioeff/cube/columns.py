"""Adding columns to a result's table, in such a way that the older columns of a CSV file keep their places."""

from collections.abc import Iterable, Mapping

from radioeff.cube.plain_dataset import AnyDataset


def with_last_columns(result: AnyDataset, names: Iterable[str], *, after_errors: bool = False) -> AnyDataset:
    """Return the result with these of its variables or notes as the last columns of its table.

    Names that the result lacks are passed over. Among the last columns of a CSV file, the values come first and the
    numerical errors follow. With `after_errors`, the new columns follow even those errors, in the order given.
    """
    names = [name for name in names if name in result or name in result.attrs]
    if not names:
        return result
    added = {"last_columns": names}
    if after_errors:
        added["later_columns"] = names
    if "table_columns" in result.attrs:  # without this list, every variable is a column
        added["table_columns"] = [name for name in names if name in result]
    return result.assign_attrs(_extended(result.attrs, added))


def _extended(attributes: Mapping[str, str], added: Mapping[str, list[str]]) -> dict[str, str]:
    """Return the attributes that list names, each with the added names at its end."""
    return {key: " ".join([*attributes.get(key, "").split(), *new]) for key, new in added.items()}
