package dd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func randomSlice(r *rand.Rand, n int) []Float {
	x := make([]Float, n)
	for i := range x {
		x[i] = random(r, -1, 1)
	}
	return x
}

// The destinations sit inside longer slices, whose other elements must not change.
func TestElementwiseMatchesScalar(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 1))
	for n := range 20 {
		x, y, a := randomSlice(r, n), randomSlice(r, n), random(r, -1, 1)
		got := randomSlice(r, n+2*Lanes)
		want := slices.Clone(got)
		AddScaled(got[Lanes:Lanes+n], a, x)
		Mul(got[Lanes:Lanes+n], got[Lanes:], y)
		for i := range n {
			want[Lanes+i] = a.MulAdd(x[i], want[Lanes+i]).Mul(y[i])
		}
		if !slices.Equal(got, want) {
			t.Errorf("length %d: got %v, want %v", n, got, want)
		}
	}
}

func TestDotAndCombine(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for _, n := range []int{0, 1, 3, 4, 5, 18, 130} {
		for width := range 39 {
			weights, rows := randomSlice(r, n), randomSlice(r, n*width)
			got := randomSlice(r, width+1)
			guard := got[width]
			Combine(got[:width], weights, rows)
			if got[width] != guard {
				t.Fatalf("Combine of %d rows wrote past %d elements", n, width)
			}
			for j := range width {
				want, column := number(0), make([]Float, n)
				for i := range column {
					column[i] = rows[i*width+j]
					want = add(want, mul(exact(weights[i]), exact(column[i])))
				}
				check(t, "Combine", got[j], want, 2*Epsilon*float64(n))
				check(t, "Dot", Dot(weights, column), want, 2*Epsilon*float64(n))
			}
		}
	}
}

// bench/arm64.sh relies on the size.
func BenchmarkKernels(b *testing.B) {
	const n, width = 480, 24
	r := rand.New(rand.NewPCG(2, 3))
	x, y, dst := randomSlice(r, n), randomSlice(r, n), make([]Float, n)
	for name, f := range map[string]func(){
		"Mul":       func() { Mul(dst, x, y) },
		"AddScaled": func() { AddScaled(dst, Pi, x) },
		"Dot":       func() { Dot(x, y) },
		"Combine":   func() { Combine(dst[:width], x[:n/width], y) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/element")
		})
	}
}
