package invcdf

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

func load(t *testing.T, name string, into any) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("..", "..", "testdata", filepath.Base(name)))
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, into); err != nil {
		t.Fatal(err)
	}
}

func TestConditionals(t *testing.T) {
	var cases []struct {
		Name                string
		Kernel              kernels.Family
		Bounds              [][2]float64
		Lengthscales        []float64
		Noise               float64
		Points, Probes, CDF [][]float64
		Variance            []float64
		MeanVariance        float64 `json:"mean_variance"`
	}
	load(t, "conditionals.json", &cases)
	tested := 0
	for _, c := range cases {
		if !c.Kernel.Factorises(len(c.Bounds)) {
			continue
		}
		tested++
		t.Run(c.Name, func(t *testing.T) {
			unit := func(x []float64) []float64 {
				for d, b := range c.Bounds {
					x[d] = (x[d] - b[0]) / (b[1] - b[0])
				}
				return x
			}
			m := New(c.Kernel, c.Lengthscales, c.Noise)
			for _, x := range c.Points {
				m.Append(unit(x))
			}
			errZ, errCDF, errV := math.Abs(meanVariance(t, m, geom.Box{})/c.MeanVariance-1), 0.0, 0.0
			for i, x := range c.Probes {
				errCDF = max(errCDF, distance(cdf(t, m, geom.Box{}, unit(x)), c.CDF[i]))
				_, variance := quantile(t, m, geom.Box{}, c.CDF[i])
				errV = max(errV, math.Abs(variance/c.Variance[i]-1))
			}
			t.Logf("errors: Z %.1e, CDF %.1e, V %.1e", errZ, errCDF, errV)
			if !(errZ <= 1e-6 && errCDF <= 1e-6 && errV <= 1e-5) {
				t.Fail()
			}
		})
	}
	if tested != 12 {
		t.Errorf("tested %d cases, want 12", tested)
	}
}

func TestFigure2(t *testing.T) {
	var figure struct {
		Lengthscale, U, Drawn float64
		Points, X, Variance   []float64
		Mass                  []float64 `json:"unnormalised_cdf"`
	}
	load(t, "figure2.json", &figure)
	m := New(kernels.SE, []float64{figure.Lengthscale}, floor)
	for _, x := range figure.Points {
		m.Append([]float64{x})
	}
	z := meanVariance(t, m, geom.Box{})
	for i, x := range figure.X {
		at := []float64{x}
		got := []float64{meanVariance(t, m, geom.Box{Lower: at, Upper: at}), z * cdf(t, m, geom.Box{}, at)[0]}
		if want := []float64{figure.Variance[i], figure.Mass[i]}; !(distance(got, want) <= 1e-9) {
			t.Errorf("V and its integral at %v are %v, want %v", x, got, want)
		}
	}
	// The figure's u is on the scale of the unnormalised function.
	if x, _ := quantile(t, m, geom.Box{}, []float64{figure.U / z}); !(math.Abs(x[0]-figure.Drawn) <= 1e-9) {
		t.Errorf("drew %v, want %v", x[0], figure.Drawn)
	}
}
