import pytest


def write(bench, word, rises, chips=2):
    bits = f"{word:016b}" * chips
    bench.shift(int(bits[:-rises], 2), len(bits) - rises)
    bench.edges(".L.")
    for bit in bits[-rises:]:
        bench.move(dai=int(bit))
        bench.edges("Cc")
    bench.edges(".l.")


@pytest.mark.parametrize(
    ("writes", "en_n", "shines"),
    [
        ([], 1, False),
        ([(0x07E0, 11)], 1, False),
        ([(0x0040, 12)], 1, False),
        ([(0x07E0, 11), (0x0040, 12)], 1, True),
        ([(0x7FFF, 11), (0x0040, 12)], 1, True),
        ([(0x07E0, 12), (0x0040, 11)], 1, False),
        ([(0x07E0, 11), (0x0200, 12)], 1, False),  # lowest bit first
        ([(0x07E0, 11), (0x0040, 12)], 0, False),
    ],
)
def test_it_stays_dark_until_it_is_set_up(hand, writes, en_n, shines):
    bench = hand("FM6126A", 2, seed=4)
    bench.move(en_n=en_n)
    for word, rises in writes:
        write(bench, word, rises)
    bench.move(en_n=0)
    bench.show(0x8001_5AA5, 32)
    assert bench.outputs == [[0x5AA5 * shines, 0x8001 * shines]]
    assert not bench.violations
