"""A slow calculation of matrix elements from wave functions. It shares nothing with the package.

An operator is a dictionary {(k1, k2, ...): c}, the normal-ordered sum of c * prod (i d_-)^k phi, with
<phi phi> = -log(x)/4pi. Its wave function is the symmetric polynomial <p1 ... pn|O(0)|0>, stored as
{exponents: coefficient}, and each momentum is integrated with dp/(4 pi p). States are phased so that
(i d_-)^k phi has the wave function +p^k. Every integral is a Dirichlet integral, done in fractions;
square roots and powers of 4 pi enter only in the last step.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, pi, prod, sqrt

STRESS_TENSOR = {(1, 1): 1}


@cache
def orderings(parts):
    """How often each ordering occurs among the permutations of `parts`."""
    if not parts:
        return {(): 1}
    return {
        (k, *rest): multiplicity * count
        for k, multiplicity in Counter(parts).items()
        for rest, count in orderings(parts[: parts.index(k)] + parts[parts.index(k) + 1 :]).items()
    }


def wave_function(operator):
    """Contract the fields with the particles in every way."""
    polynomial = Counter()
    for parts, c in operator.items():
        for exponents, count in orderings(tuple(parts)).items():
            polynomial[exponents] += c * count
    return dict(polynomial)


def particles(wave):
    return len(next(iter(wave)))


def dimension(wave):
    return sum(next(iter(wave)))


@cache
def dirichlet(left, right):
    """The integral of prod x^(left + right) dx/x over the simplex."""
    powers = [a + b for a, b in zip(left, right, strict=True)]
    return Fraction(prod(factorial(e - 1) for e in powers), factorial(sum(powers) - 1)) if powers else 1


def inner(f, g):
    """The inner product of two wave functions at unit total momentum, without its factors of 4 pi."""
    if particles(f) != particles(g):
        return Fraction(0)
    return sum(a * b * dirichlet(k, q) for k, a in f.items() for q, b in g.items()) / factorial(particles(f))


@cache
def norm(items):
    return sqrt(inner(dict(items), dict(items)))


def norms(f, g):
    return norm(tuple(f.items())) * norm(tuple(g.items()))


def cosine(f, g):
    """The inner product of the normalised states."""
    return float(inner(f, g)) / norms(f, g)


def times_total_momentum(wave):
    product = Counter()
    for k, c in wave.items():
        for i in range(len(k)):
            product[(*k[:i], k[i] + 1, *k[i + 1 :])] += c
    return product


def primaries(dmax, sector):
    """Orthogonal primaries, by particle number and then dimension.

    A descendant is a lower wave function times the total momentum, which is 1 on the simplex. So a
    primary is what Gram-Schmidt leaves of a monomial once all the earlier states are removed.
    """
    basis = []
    for n in range({"odd": 1, "even": 2}[sector], dmax + 1, 2):
        earlier = []
        for h in range(n, dmax + 1):
            earlier = [times_total_momentum(wave) for wave in earlier]
            for parts in combinations_with_replacement(range(1, h + 1), n):
                if sum(parts) != h:
                    continue
                new = Counter(wave_function({parts: 1}))
                for old in earlier:
                    share = inner(new, old) / inner(old, old)
                    new.subtract({k: share * c for k, c in old.items()})
                if new := {k: c for k, c in new.items() if c}:
                    earlier.append(new)
                    basis.append(new)
    return basis


@cache
def spectator_integral(shared, created, destroyed, X):
    """The integral of Q^(shared-1) (X-Q)^(created-1) (1-Q)^(destroyed-1) over the spectators' momentum Q.

    A group with no particles has the power 0, and stands for a delta function.
    """
    if not destroyed:  # The spectators would need the momentum 1 > X.
        return 0
    if not shared:
        return X ** (created - 1)
    if not created:
        return X ** (shared - 1) * (1 - X) ** (destroyed - 1)
    return sum(
        (-1) ** j
        * comb(destroyed - 1, j)
        * X ** (shared + created + j - 1)
        * dirichlet((shared, created), (j, 0))
        for j in range(destroyed)
    )


def attach(wave, fields):
    """Integrate the first particles against the given fields. What is left depends on the spectators."""
    rest = Counter()
    for k, c in wave.items():
        rest[k[len(fields) :]] += c * dirichlet(k[: len(fields)], fields)
    return rest.items()


def raw_overlap(bra, vertex, ket, X):
    """The rational part of the overlap with the wave function `vertex` of an operator, at p1 = X, p2 = 1."""
    spectators, odd = divmod(particles(bra) + particles(ket) - particles(vertex), 2)
    created, destroyed = particles(bra) - spectators, particles(ket) - spectators
    if odd or min(spectators, created, destroyed) < 0:
        return Fraction(0)
    powers = Counter()
    for v, c in vertex.items():
        out, into = v[:created], v[created:]
        rights = attach(ket, into)
        for k, a in attach(bra, out):
            for q, b in rights:
                key = (sum(k + q), dimension(bra) - sum(k) + sum(out), dimension(ket) - sum(q) + sum(into))
                powers[key] += (-1) ** sum(out) * c * a * b * dirichlet(k, q)
    total = sum(c * spectator_integral(*key, Fraction(X)) for key, c in powers.items())
    return Fraction(total) / (factorial(spectators) * factorial(created) * factorial(destroyed))


def matrix_element(bra, operator, ket, X):
    """<bra, p1|O(0)|ket, p2> at p1 = X <= 1 and p2 = 1, for states of norm 4 pi p delta(p - p')."""
    total = 0.0
    for fields in {len(parts) for parts in operator}:
        vertex = wave_function({parts: c for parts, c in operator.items() if len(parts) == fields})
        rational = raw_overlap(bra, vertex, ket, X) / Fraction(X) ** (dimension(bra) - 1)
        total += float(rational) * (4 * pi) ** (1 - fields / 2)
    return total / norms(bra, ket)


def overlaps(basis, operator, X):
    """The boost-invariant overlaps <O_j, p1|O(0)|O_j', p2> / (p1 p2)^(spin/2) at X = p1/p2."""
    spin = sum(next(iter(operator)))
    return [[matrix_element(f, operator, g, X) / float(X) ** (spin / 2) for g in basis] for f in basis]


def mass_matrix(basis):
    """The coefficient of m0^2 in M^2. With this norm, M^2 is the forward matrix element of the potential."""
    return overlaps(basis, {(0, 0): Fraction(1, 2)}, 1)


def quartic_matrix(basis):
    """The coefficient of lambda in M^2."""
    return overlaps(basis, {(0, 0, 0, 0): Fraction(1, 24)}, 1)


def kinematic_factor(f, spin, h, X):
    """The Fourier transform of a three-point function with unit OPE coefficient, as the paper gives it."""
    n, alpha, beta = spin + h - f - 1, 2 * f - 1, 1 - 2 * spin
    jacobi = sum(
        comb(n + alpha, n - j)
        * Fraction(prod(range(n + alpha + beta + 1, n + alpha + beta + 1 + j)), factorial(j))
        * (-X) ** j
        for j in range(n + 1)
    )
    gammas = sqrt(factorial(2 * f - 1) * factorial(2 * h - 1)) / factorial(f + h + spin - 2)
    return 4 * pi * gammas * float(X) ** (f - spin / 2) * float(jacobi)


def ope_matrix(basis, operator=STRESS_TENSOR, X=Fraction(2, 7)):
    """The OPE coefficients of a primary of even spin, read off from the overlaps at any one X < 1."""
    spin = sum(next(iter(operator)))

    def coefficient(f, g):
        bra, ket = sorted((f, g), key=dimension)  # The other order can vanish for kinematic reasons.
        overlap = matrix_element(bra, operator, ket, X) / float(X) ** (spin / 2)
        return overlap / kinematic_factor(dimension(bra), spin, dimension(ket), X)

    return [[coefficient(f, g) for g in basis] for f in basis]
