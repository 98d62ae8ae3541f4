"""Dense algebra on column-major matrices: plain loops when small, BLAS and LAPACK when not."""
from libc.math cimport NAN, sqrt
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri


cdef void multiply(
    double* out, int rows, int columns, int inner, int out_stride,
    const double* a, int a_stride, bint a_transposed,
    const double* b, int b_stride, bint b_transposed,
) noexcept nogil:
    """out = a b, each transposed first if asked."""
    cdef double one = 1.0, zero = 0.0, total
    cdef Py_ssize_t i, j, k
    cdef Py_ssize_t a_row = a_stride if a_transposed else 1, a_inner = 1 if a_transposed else a_stride
    cdef Py_ssize_t b_inner = b_stride if b_transposed else 1, b_column = 1 if b_transposed else b_stride
    cdef char a_flag = b"T" if a_transposed else b"N"
    cdef char b_flag = b"T" if b_transposed else b"N"
    if <double> rows * columns * inner > 200:
        dgemm(&a_flag, &b_flag, &rows, &columns, &inner, &one, <double*> a, &a_stride, <double*> b, &b_stride,
              &zero, out, &out_stride)
        return
    for j in range(columns):
        for i in range(rows):
            total = 0.0
            for k in range(inner):
                total += a[i * a_row + k * a_inner] * b[k * b_inner + j * b_column]
            out[i + j * out_stride] = total


cdef void semidefinite_root(double* root, const double* matrix, int n, int stride) noexcept nogil:
    """The lower Cholesky factor, with a column of zeros for each null direction. May work in place."""
    cdef int i, j, k
    cdef double pivot, element
    for j in range(n):
        pivot = matrix[j + j * n]
        for k in range(j):
            pivot -= root[j + k * stride] * root[j + k * stride]
            root[k + j * stride] = 0.0
        pivot = sqrt(pivot) if pivot > 1e-15 * matrix[j + j * n] and pivot > 0 else 0.0
        root[j + j * stride] = pivot
        for i in range(j + 1, n):
            element = matrix[i + j * n]
            for k in range(j):
                element -= root[i + k * stride] * root[j + k * stride]
            root[i + j * stride] = element / pivot if pivot > 0 else 0.0


cdef double invert_root(double* matrix, int n) noexcept nogil:
    """Replace a matrix by the inverse of its lower Cholesky factor. Returns its log-determinant, or NaN."""
    cdef int i, j, k, info = 0
    cdef double total
    cdef LogProduct diagonal = LogProduct(1.0, 0.0)
    if n > 12:
        dpotrf(b"L", &n, matrix, &n, &info)
    else:
        semidefinite_root(matrix, matrix, n, n)
    for j in range(n):
        if info != 0 or not matrix[j + j * n] > 0:
            return NAN
        accumulate(&diagonal, matrix[j + j * n])
        for i in range(j):
            matrix[i + j * n] = 0.0
    if n > 12:
        dtrtri(b"L", b"N", &n, matrix, &n, &info)
    else:
        for j in range(n):
            matrix[j + j * n] = 1.0 / matrix[j + j * n]
            for i in range(j + 1, n):
                total = 0.0
                for k in range(j, i):
                    total -= matrix[i + k * n] * matrix[k + j * n]
                matrix[i + j * n] = total / matrix[i + i * n]
    return 2.0 * logarithm(&diagonal)
