package vec

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func randomRows(rng *rand.Rand, n int) []Row {
	rows := make([]Row, n)
	for i := range rows {
		for l := range rows[i] {
			rows[i][l] = rng.NormFloat64()
		}
	}
	return rows
}

func randomColumns(rng *rand.Rand, n int) []Column {
	columns := make([]Column, n)
	for i, row := range randomRows(rng, n) {
		columns[i] = Column(row[:])
	}
	return columns
}

// same checks that got equals the plain Go result bit for bit, and that it is near the
// textbook value. It has a guard row after the block, to catch overruns.
func same(t *testing.T, got, plain []Row, want func(r, l int) float64) {
	t.Helper()
	if !slices.Equal(got, plain) {
		t.Fatalf("differs from the plain Go routine:\n%v\n%v", got, plain)
	}
	for r := range len(got) - 1 {
		for l, g := range got[r] {
			if w := want(r, l); !(math.Abs(g-w) <= 1e-13*(1+math.Abs(w))) {
				t.Fatalf("row %d, lane %d: got %v, want %v", r, l, g, w)
			}
		}
	}
}

func TestUpdate(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for n := range 20 {
		start, panel, phi := randomRows(rng, Rows+1), randomColumns(rng, n), randomRows(rng, n)
		got, plain := slices.Clone(start), slices.Clone(start)
		Update((*Block)(got), panel[:n/2], phi)
		Update((*Block)(got), panel[n/2:], phi[n/2:])
		updateGeneric((*Block)(plain), panel, phi)
		same(t, got, plain, func(r, l int) float64 {
			sum := start[r][l]
			for j := range n {
				sum -= panel[j][r] * phi[j][l]
			}
			return sum
		})
	}
}

func TestFinish(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	start, tri := randomRows(rng, Rows+1), (*[Rows]Column)(randomColumns(rng, Rows))
	got, plain := slices.Clone(start), slices.Clone(start)
	gotV, plainV := make([]Row, 2), make([]Row, 2)
	Finish((*Block)(got), tri, &gotV[0])
	finishGeneric((*Block)(plain), tri, &plainV[0])
	same(t, got, plain, func(r, l int) float64 {
		sum := start[r][l]
		for j := range r {
			sum -= tri[j][r] * got[j][l]
		}
		return sum * tri[r][r]
	})
	same(t, gotV, plainV, func(_, l int) (v float64) {
		for r := range Rows {
			v -= got[r][l] * got[r][l]
		}
		return v
	})
}

func TestDistances(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 3))
	for dim := range 6 {
		for capped := range dim + 1 {
			points, x, caps := randomColumns(rng, dim), randomRows(rng, dim), []float64{1, 0.5, 2, 0.1, 3}[:capped]
			got := randomRows(rng, Rows+1)
			plain := slices.Clone(got)
			Distances((*Block)(got), points, x, caps)
			distancesGeneric((*Block)(plain), points, x, caps)
			same(t, got, plain, func(r, l int) (sum float64) {
				for d := range dim {
					term := (points[d][r] - x[d][l]) * (points[d][r] - x[d][l])
					if i := d - (dim - capped); i >= 0 {
						term = min(term, caps[i])
					}
					sum += term
				}
				return sum
			})
		}
	}
}

func TestDecay(t *testing.T) {
	start := randomRows(rand.New(rand.NewPCG(1, 4)), 201)
	for i := range start {
		for l, z := range start[i] {
			start[i][l] = math.Exp(5 * z)
		}
	}
	start[0] = Row{0, 1e-300, cutoff, cutoff * cutoff, 710, 1e6, 1e19, 1e60}
	for name, c := range map[string]struct {
		fast, plain func([]Row)
		want        func(float64) float64
	}{
		"gaussian": {Gaussian, gaussianGeneric, func(t float64) float64 { return math.Exp(-t) }},
		"matern": {
			func(k []Row) { Matern(k, 1, 1./3) },
			func(k []Row) { maternGeneric(k, 1, 1./3) },
			func(t float64) float64 { return (1 + math.Sqrt(t) + t/3) * math.Exp(-math.Sqrt(t)) },
		},
	} {
		got, plain := slices.Clone(start), slices.Clone(start)
		c.fast(got[:200])
		c.plain(plain[:200])
		same(t, got, plain, func(r, l int) float64 { return c.want(start[r][l]) })
		for r := range 200 {
			for l, g := range got[r] {
				if w := c.want(start[r][l]); math.Abs(g-w) > 1e-15*w+1e-120 {
					t.Fatalf("%s(%v) = %v, want %v", name, start[r][l], g, w)
				}
			}
		}
	}
}

// bench/arm64.sh relies on these sizes.
func BenchmarkKernels(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 5))
	panel, phi, k := randomColumns(rng, 256), randomRows(rng, 256), make([]Row, 16)
	var acc, zeros Block
	for name, f := range map[string]func(){
		"Update":    func() { Update(&acc, panel, phi) },
		"Finish":    func() { Finish(&zeros, (*[Rows]Column)(panel), &k[0]) },
		"Distances": func() { Distances(&acc, panel[:10], phi, nil) },
		"Gaussian":  func() { Gaussian(k) },
		"Matern":    func() { Matern(k, 1, 1./3) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f()
			}
		})
	}
}
