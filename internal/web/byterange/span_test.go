package byterange_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func TestSpanArithmeticAgreesWithCountingBytes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func() byterange.Span {
		start := random.Int64N(12)
		return byterange.Span{Start: start, End: start + 1 + random.Int64N(8)}
	}
	for range 2000 {
		a, b, c := pick(), pick(), pick()
		rest := a.Without(b, c)
		contains := true
		for offset := range int64(24) {
			left := slices.ContainsFunc(rest, func(part byterange.Span) bool { return part.Has(offset) })
			if left != (a.Has(offset) && !b.Has(offset) && !c.Has(offset)) {
				t.Fatalf("%v without %v and %v is %v", a, b, c, rest)
			}
			if a.Within(b).Has(offset) != (a.Has(offset) && b.Has(offset)) {
				t.Fatalf("%v within %v is %v", a, b, a.Within(b))
			}
			contains = contains && (a.Has(offset) || !b.Has(offset))
		}
		if a.Contains(b) != contains || !a.Hull(b).Contains(a) || !a.Hull(b).Contains(b) {
			t.Fatalf("%v and %v: contains is %v, and the hull %v", a, b, a.Contains(b), a.Hull(b))
		}
	}
}

func TestFirstCellOfAnEndlessSpanDoesNotOverflow(t *testing.T) {
	far := byterange.Span{Start: byterange.Unknown - 3, End: byterange.Unknown}
	if got := far.FirstCell(1 << 20); got != far {
		t.Errorf("got %v", got)
	}
	if got := (byterange.Span{Start: 5, End: byterange.Unknown}).FirstCell(8); got.End != 8 {
		t.Errorf("got %v", got)
	}
}

func TestWithout(t *testing.T) {
	type spans = []byterange.Span
	var got spans
	for _, span := range (spans{{Start: 0, End: 10}, {Start: 20, End: 30}, {Start: 40, End: 50}}) {
		got = append(got, span.Without(spans{{Start: 25, End: 60}, {Start: 3, End: 5}}...)...)
	}
	if want := (spans{{Start: 0, End: 3}, {Start: 5, End: 10}, {Start: 20, End: 25}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
