"""What a picture says, read from its artists."""

import numpy as np


def texts(artists):
    return [artist.get_text() for artist in artists]


def words(ax):
    return texts(ax.texts)


def legend(ax):
    return texts(ax.get_legend().get_texts())


def band(collection):
    """The lower and the upper edge of a filled band, from left to right."""
    x, y = collection.get_paths()[0].vertices.T
    return np.array([[y[x == at].min(), y[x == at].max()] for at in np.unique(x)]).T


def shares_at(places):
    """Survival, growth and fecundity, from the places in a triangle whose corners are right, top and left."""
    x, y = np.asarray(places).T
    growth = y / np.sin(np.pi / 3)
    return np.column_stack([x - growth / 2, growth, 1 - x - growth / 2])
