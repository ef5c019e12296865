"""Matrices written out as squares: one or several, with labels or without."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_demog.io.objects.arrays import keys_for
from xr_demog.io.sheets.sheet import Score, Sheet, is_number
from xr_demog.io.tables import matrix, stacks
from xr_demog.io.tables.blocks import Block, search
from xr_demog.io.tables.headings import ColumnNames
from xr_demog.io.tables.known import keyed
from xr_demog.io.tables.request import LayoutFit, ReadOptions
from xr_demog.io.tables.stage_labels import HEADINGS, RESULTS
from xr_demog.model.errors import DemogError, listing, warn
from xr_demog.model.names import ENTRY

NAME = "a square matrix"


def fit(sheet: Sheet, named: ColumnNames) -> LayoutFit:
    """A table fits if its row labels repeat the header, if its numbers are square, or if its page has a square."""
    if named:
        return LayoutFit()
    if matrix.has_row_labels(sheet):
        return LayoutFit(Score.NONE if keyed.fit(sheet, named).score else Score.SURE)
    if not any(map(HEADINGS.fullmatch, sheet.names)) and sheet.header and matrix.is_square(sheet):
        return LayoutFit(Score.LIKELY)
    page = search(sheet.around) if sheet.around and not sheet.header else None
    if page and page.blocks:
        return LayoutFit(Score.WEAK)
    numeric = not sheet.from_file and sheet.body.size and all(map(is_number, sheet.body.iloc[0]))
    if not (shapes := page.shapes if page else [sheet.body.shape] if numeric else []):
        return LayoutFit()
    height, width = max(shapes, key=lambda shape: shape[0] * shape[1])
    labels = "labels on its rows and columns, which it needs since its numbers do not look like rates"
    shape = f"as many rows as columns: its numbers fill {height} rows and {width} columns"
    return LayoutFit(Score.NONE, 0.35, labels if height == width else shape)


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
    blocks = [block for block in blocks if not RESULTS.search(f"{block.title} {block.sheet.header[0]}".strip())]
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
    corners, titles = [block.sheet.header[0] for block in blocks], [block.title.rstrip(" :=") for block in blocks]
    for names in corners, titles:
        if all(names) and len(set(names)) == len(names):
            return keys_for(names, len(names))
    return keys_for(titles if any(titles[1:]) else None, len(blocks))
