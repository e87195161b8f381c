package spans

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetAgreesWithABitmap(t *testing.T) {
	const size = 40
	random := rand.New(rand.NewPCG(1, 2))
	var set Set
	var bits [size]bool
	for range 5000 {
		span := Span{random.Uint64N(size), random.Uint64N(size + 1)}
		add := random.IntN(2) == 0
		if add {
			set.Add(span)
		} else {
			set.Remove(span)
		}
		for n := span.Lo; n < span.Hi; n++ {
			bits[n] = add
		}

		window := Span{random.Uint64N(size), random.Uint64N(size + 1)}
		var all, within, gaps []uint64
		for n := range uint64(size) {
			inside := window.Lo <= n && n < window.Hi
			if set.Has(n) != bits[n] {
				t.Fatalf("%v: Has(%d) is wrong", set, n)
			}
			if bits[n] {
				all = append(all, n)
			}
			if inside && bits[n] {
				within = append(within, n)
			} else if inside {
				gaps = append(gaps, n)
			}
		}
		expect(t, "All", set, all)
		expect(t, "Within", set.Within(window), within)
		expect(t, "Gaps", set.Gaps(window), gaps)
		expect(t, "Lowest", set.Lowest(3), all[:min(3, len(all))])
	}
}

func expect(t *testing.T, what string, got Set, want []uint64) {
	t.Helper()
	if !slices.Equal(slices.Collect(got.All()), want) || got.Len() != uint64(len(want)) {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
	for i, span := range got {
		if span.Empty() || i > 0 && got[i-1].Hi >= span.Lo {
			t.Fatalf("%s = %v has empty or touching spans", what, got)
		}
	}
}
