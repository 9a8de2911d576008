package sampler_test

import (
	"errors"
	"flag"
	"math"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func logUniform(t *rapid.T, lowest, highest float64) float64 {
	return math.Pow(10, lowest+(highest-lowest)*float64(rapid.IntRange(0, 60).Draw(t, "exponent"))/60)
}

func TestPropertiesOfDesigns(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		settings := kernel(kernels.Family(rapid.IntRange(int(kernels.SE), int(kernels.ProductMatern52)).Draw(t, "family")))
		settings.Noise = rapid.SampledFrom([]float64{0, 1e-9, 1e-4, 3}).Draw(t, "noise")
		var parameters []space.Parameter
		for range rapid.IntRange(1, 3).Draw(t, "dim") {
			scale := logUniform(t, -200, 200)
			parameters = append(parameters, rapid.SampledFrom([]space.Parameter{
				{Lower: -2.71828 * scale, Upper: 0.31415 * scale}, {Lower: 0.31415 * scale, Upper: 2.71828 * scale, Log: true},
			}).Draw(t, "parameter"))
			settings.Kernel.Lengthscales = append(settings.Kernel.Lengthscales, logUniform(t, -3, 3))
		}
		ctx, sp := t.Context(), spaceOf(parameters...)
		s := must(sampler.New(sp, rapid.Uint64().Draw(t, "seed"), settings))
		sites := coordinates(must(must(sampler.New(sp, 1, sampler.Settings{})).Draw(ctx, 12, nil)))
		before := slices.Repeat([]float64{math.Inf(1)}, len(sites))
		for range 20 {
			p := must(s.Draw(ctx, 1, nil))[0]
			if !feasible(sp, p.Coordinates) || !(p.Variance > 0 && p.Variance <= 1+settings.Noise+2e-12) {
				t.Fatalf("drew %+v", p)
			}
			_, after, _ := s.Predict(ctx, sites)
			for i, v := range after {
				if !(v > 0 && v <= before[i]) {
					t.Fatalf("V went from %v to %v", before[i], v)
				}
			}
			before = after
		}
		if !settings.Kernel.Family.Factorises(len(parameters)) {
			return
		}
		for d, p := range parameters {
			x, line := slices.Clone(sites[0]), []float64{p.Lower, p.Upper}
			for _, site := range sites {
				line = append(line, site[d])
			}
			var cdf []float64
			for _, x[d] = range slices.Sorted(slices.Values(line)) {
				cdf = append(cdf, must(s.CDF(ctx, x))[d])
			}
			if cdf[0] != 0 || cdf[len(cdf)-1] != 1 || !slices.IsSorted(cdf) {
				t.Fatalf("the CDF of parameter %d is %v", d, cdf)
			}
		}
	})
}
