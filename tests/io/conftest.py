import pytest

SCRAPS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\t",
    b"\x00",
    b"\xff",
    b"\x85",
    b"[",
    b"]",
    b"-",
    b".",
    b":",
    b"9" * 400,
]


@pytest.fixture
def damage():
    """A function that cuts, overwrites, repeats or inserts bytes at random."""

    def damage(rng, data):
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data) + 1)
            end = start + rng.randint(0, 8)
            middle = rng.choice([b"", rng.choice(SCRAPS), rng.randbytes(1), data[start:end] * 2])
            data = data[:start] if rng.random() < 0.1 else data[:start] + middle + data[end:]
        return data

    return damage
