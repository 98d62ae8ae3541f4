"""Small pieces of linear algebra that several modules use."""

import numpy as np


def triangle(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def null_space(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """As rows, for the matrix with its columns scaled to unit length."""
    norms = np.linalg.norm(matrix, axis=0)
    _, values, vectors = np.linalg.svd(triangle(matrix / np.where(norms > 0, norms, 1.0)))
    return vectors[np.count_nonzero(values > tolerance) :]


def outside_span(vectors: np.ndarray, span: np.ndarray) -> np.ndarray:
    """What is left of each row of `vectors` after projection on the rows of `span`."""
    span = span[np.linalg.norm(span, axis=1) > 0]
    span = span / np.linalg.norm(span, axis=1)[:, None]
    return vectors - np.linalg.lstsq(span.T, vectors.T, rcond=1e-10)[0].T @ span if len(span) else vectors


def positive_definite(matrix: np.ndarray, floor: float) -> np.ndarray:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
