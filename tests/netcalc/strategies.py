"""Random contracts and links for the property-based tests."""

from hypothesis import strategies as st

from qlib import TokenBucket


@st.composite
def buckets(draw, least=1, most=30):
    rate = draw(st.floats(0.2, 2))
    peak = rate * draw(st.just(1.0) | st.floats(1.05, 8) | st.floats(2, 4))
    return TokenBucket(draw(st.integers(least, most)), peak, rate, rate * draw(st.floats(0, 10)))


@st.composite
def links(draw):
    through, cross = draw(buckets()), draw(buckets(least=0))
    offered = through.count * through.rate + cross.count * cross.rate
    return offered / draw(st.floats(0.4, 0.85)), through, cross
