package sampler_test

import (
	"encoding/json"
	"math"
	"os"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %v, want %v ± %g", what, got, want, tolerance)
	}
}

func TestFigure2(t *testing.T) {
	var fig struct {
		Lengthscale, U, Drawn float64
		Points, X, Variance   []float64
		CDF                   []float64 `json:"unnormalised_cdf"`
	}
	check(t, json.Unmarshal(must(os.ReadFile("testdata/figure2.json")), &fig))
	ctx, s := t.Context(), must(sampler.New(space.Cube(1), 0, kernel(kernels.SE, fig.Lengthscale)))
	for _, x := range fig.Points {
		must(s.Add(pointsAt([]float64{x})...))
	}
	z := must(s.MeanVariance(ctx))
	for i, x := range fig.X {
		_, v, err := s.Predict(ctx, [][]float64{{x}})
		check(t, err)
		near(t, "V", v[0], fig.Variance[i], 1e-9)
		near(t, "CDF", z*must(s.CDF(ctx, []float64{x}))[0], fig.CDF[i], 1e-9)
	}
	near(t, "drawn point", must(s.Quantile(ctx, []float64{fig.U / z}))[0], fig.Drawn, 1e-9)
}

func TestConditionals(t *testing.T) {
	var cases []struct {
		Name                        string
		Kernel                      kernels.Family
		Bounds, Points, Probes, CDF [][]float64
		Lengthscales, Variance      []float64
		Noise                       float64
		Z                           float64 `json:"mean_variance"`
	}
	check(t, json.Unmarshal(must(os.ReadFile("testdata/conditionals.json")), &cases))
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			sp, settings := space.Cube(len(c.Bounds)), kernel(c.Kernel, c.Lengthscales...)
			for i, b := range c.Bounds {
				sp.Parameters[i].Lower, sp.Parameters[i].Upper = b[0], b[1]
			}
			settings.Noise = c.Noise
			ctx, s := t.Context(), must(sampler.New(sp, 0, settings))
			must(s.Add(pointsAt(c.Points...)...))
			_, variances, err := s.Predict(ctx, c.Probes)
			check(t, err)
			for i, v := range variances {
				near(t, "V", v, c.Variance[i], 1e-13)
			}
			if c.CDF == nil {
				return
			}
			near(t, "Z", must(s.MeanVariance(ctx)), c.Z, 1e-6*c.Z)
			for i, x := range c.Probes {
				for d, chance := range must(s.CDF(ctx, x)) {
					near(t, "CDF", chance, c.CDF[i][d], 1e-6)
				}
			}
			if got := must(s.Saturated(ctx)); got != (c.Z < 1e-9) {
				t.Errorf("saturated = %v at Z = %g", got, c.Z)
			}
		})
	}
}
