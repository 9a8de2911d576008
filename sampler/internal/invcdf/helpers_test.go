package invcdf

import (
	"context"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/repel-dpp/repel/sampler/internal/geom"
)

const floor = 1e-12

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// tester is what testing and rapid have in common.
type tester interface {
	Helper()
	Fatal(args ...any)
	Context() context.Context
}

func meanVariance(t tester, m *Model, box geom.Box) float64 {
	t.Helper()
	z, err := m.MeanVariance(t.Context(), box)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func cdf(t tester, m *Model, box geom.Box, x []float64) []float64 {
	t.Helper()
	u, err := m.CDF(t.Context(), box, x)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func quantile(t tester, m *Model, box geom.Box, u []float64) ([]float64, float64) {
	t.Helper()
	x, variance, err := m.Quantile(t.Context(), box, u)
	if err != nil {
		t.Fatal(err)
	}
	return x, variance
}

// distance returns the largest difference between elements, or NaN if there is one.
func distance(x, y []float64) (largest float64) {
	for i := range x {
		largest = max(largest, math.Abs(x[i]-y[i]))
	}
	return largest
}

func uniform(r *rand.Rand, dim int) []float64 {
	u := make([]float64, dim)
	for d := range u {
		u[d] = r.Float64()
	}
	return u
}

// grow draws n more points into m and returns them.
func grow(t tester, m *Model, r *rand.Rand, n int) [][]float64 {
	t.Helper()
	points := make([][]float64, n)
	for i := range points {
		points[i], _ = quantile(t, m, geom.Box{}, uniform(r, len(m.inverse.Axes)))
		m.Append(points[i])
	}
	return points
}

// countdown is a context that is cancelled once it has been consulted often enough.
type countdown struct {
	context.Context //nolint:containedctx // It is one.
	left            int
}

func cancelAfter(calls int) *countdown { return &countdown{context.Background(), calls} }

func (c *countdown) Err() error {
	if c.left--; c.left < 0 {
		return context.Canceled
	}
	return nil
}
