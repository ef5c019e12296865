"""Matrices written out as squares: one or several, with labels or without."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_demog.io.objects.arrays import keys_for
from xr_demog.io.sheets.sheet import Score, Sheet, is_number
from xr_demog.io.tables import matrix, stacks
from xr_demog.io.tables.blocks import Block, search
from xr_demog.io.tables.headings import ColumnNames, HeadingPatterns
from xr_demog.io.tables.known import keyed
from xr_demog.io.tables.request import ReadOptions
from xr_demog.io.tables.stage_labels import HEADINGS, RESULTS
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import ENTRY

NAME = "a square matrix"
ROLES = HeadingPatterns({})


def score(sheet: Sheet, named: ColumnNames) -> Score:
    """A table fits if its row labels repeat the header, if its numbers are square, or if its page has a square."""
    if named:
        return Score.NONE
    if not sheet.header:
        return Score.WEAK if sheet.around and search(sheet.around).blocks else Score.NONE
    if matrix.has_row_labels(sheet):
        return Score.NONE if keyed.score(sheet, named) else Score.SURE
    return Score.LIKELY if not any(map(HEADINGS.fullmatch, sheet.names)) and matrix.is_square(sheet) else Score.NONE


def lacks(sheet: Sheet, named: ColumnNames) -> tuple[float, str]:
    """How near the numbers are to a matrix, and whether they lack labels or a square shape."""
    shapes = search(sheet.around).shapes if sheet.around and not sheet.header else []
    if not shapes and not sheet.from_file and sheet.body.size and all(map(is_number, sheet.body.iloc[0])):
        shapes = [sheet.body.shape]
    if not shapes or named:
        return 0, ""
    height, width = max(shapes, key=lambda shape: shape[0] * shape[1])
    if height == width:
        return 0.35, "labels on its rows and columns, which it needs since its numbers do not look like rates"
    return 0.35, f"as many rows as columns: its numbers fill {height} rows and {width} columns"


def read(sheet: Sheet, request: ReadOptions) -> xr.Dataset:
    """The model, with the dim ``matrix`` if there are several."""
    return stacks.model_of(matrices(sheet, request), request)


def matrices(sheet: Sheet, request: ReadOptions) -> Any:
    """One matrix, or a dict of them by title."""
    page = search(sheet.around) if sheet.around else None
    blocks = page.blocks if page else []
    if sheet.header and len(blocks) < 2:
        try:
            found = matrix.read(sheet, request)
        except matrix.NotSquareError:
            if not blocks:
                raise
        else:
            sheet.issue_warnings()
            return found
    if page and page.passed_over:
        warn(
            f"The numbers from row {listing(page.passed_over)} on were left out, since they are not quite square or, "
            "unlike the other matrices, have no labels or title. If they are a projection matrix too, mend that."
        )
    blocks = [block for block in blocks if not RESULTS.search(f"{block.title} {block.corner}".strip())]
    if not blocks:
        raise DemogError("Going by their titles, these matrices are results such as elasticities, and not models.")
    read_blocks = [_read(block, request) for block in blocks]
    return read_blocks[0] if len(blocks) == 1 else dict(zip(_titles(blocks), read_blocks, strict=True))


def _read(block: Block, request: ReadOptions) -> Any:
    block.sheet.issue_warnings()
    if block.labelled:
        return matrix.read(block.sheet, request)
    return matrix.read(block.sheet, dataclasses.replace(request, stages=None)).transpose(*ENTRY).to_numpy()


def _titles(blocks: list[Block]) -> list[Hashable]:
    """What tells the blocks apart: the text in their corners or above them, or else their positions."""
    corners, titles = [block.corner for block in blocks], [block.title.rstrip(" :=") for block in blocks]
    for names in corners, titles:
        if all(names) and len(set(names)) == len(names):
            return keys_for(names, len(names))
    return keys_for(titles if any(titles[1:]) else None, len(blocks))
