package main

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestShapes(t *testing.T) {
	for dim, header := range map[int]string{1: "x1\n", 2: "x1,x2\n", 3: "x1,x2,x3\n"} {
		for n := range 3 {
			r := repel(t, fmt.Sprintf("sample -n %d --dim %d", n, dim))
			if r.code != 0 || r.stderr != "" || !strings.HasPrefix(r.stdout, header) || len(numbers(t, r.stdout)) != n {
				t.Errorf("%d points in %d dimensions: %+v", n, dim, r)
			}
		}
	}
	if got := output(t, "sample -n 0 --dim 2 --format json"); got != "[]\n" {
		t.Errorf("no points as JSON: %q", got)
	}
}

func TestSaturation(t *testing.T) {
	r := repel(t, "sample -n 50 --dim 1 --lengthscale 1 --seed 1")
	if len(numbers(t, r.stdout)) != 50 || len(distinct(body(r.stdout))) != 50 || strings.Count(r.stderr, "saturated") != 1 {
		t.Errorf("%+v", r)
	}
}

func TestApproximationIsReported(t *testing.T) {
	if r := repel(t, "sample -n 2 --dim 1 --kernel fourier --rank 5 --lengthscale 0.1"); !strings.Contains(r.stderr, "approximation of se at rank 5") {
		t.Errorf("%+v", r)
	}
}

func TestSignalVarianceChangesNoPoint(t *testing.T) {
	const sample = "sample -n 30 --dim 2 --lengthscale 0.3 --seed 1 "
	want := output(t, sample+"--noise 1e-2")
	for _, scaled := range []string{"--variance 1e-12 --noise 1e-14", "--variance 1e12 --noise 1e10"} {
		if got := output(t, sample+scaled); got != want {
			t.Errorf("%s gave\n%s\nwant\n%s", scaled, got, want)
		}
	}
}

func TestEveryFlagReachesTheSampler(t *testing.T) {
	given := file(t, "x1,x2,value\n0.2,0.2,5\n0.8,0.8,0\n")
	seen := map[string]string{}
	for _, flags := range []string{
		"", "--seed 2", "--kernel matern12", "--kernel product-matern12", "--lengthscale 0.5", "--lengthscale 0.5,0.1", "--noise 1",
		"--matrix 0.25,0.2;0.2,0.25", "--engine inverse-cdf", "--select joint", "--select joint --sweeps 1",
		"--select max-variance", "--select max-variance --best-of 3", "--select min-error",
		"--kernel nystrom --rank 30", "--kernel nystrom --rank 9", "--kernel nystrom --rank 30 --base product-matern12",
		"--kernel polynomial --degree 5", "--mixture 0.5,0.5:0.1", "--mixture 0.5,0.5:0.1 --mixture 0,0:0.1:3",
		"--box x1=0:0.5", "--constraint x1>=x2", "--given " + given, "--wsabi --given " + given,
	} {
		got := output(t, "sample -n 15 --dim 2 --seed 1 "+flags)
		if other, ok := seen[got]; ok {
			t.Errorf("%q gave the same points as %q", flags, other)
		}
		seen[got] = flags
	}
}

func TestValuesStayInTheirRanges(t *testing.T) {
	got := output(t, "sample -n 200 --seed 1 --select max-variance --best-of 8 --box y=1:9 "+
		"--param x=-2.71828:0.31415 --param y=log:0.31415:2.71828 --param p=step:0.8:1:0.1 --param n=logint:1:9", "--constraint", "-x >= n/4 - 1")
	for _, r := range numbers(t, got) {
		if r[0] < -2.71828 || r[0] > 0.31415 || r[1] < 1 || r[1] > 2.71828 || !slices.Contains([]float64{0.8, 0.9, 1}, r[2]) ||
			r[3] != math.Trunc(r[3]) || -r[0] < r[3]/4-1 {
			t.Errorf("out of range: %v", r)
		}
	}
}

func TestConstantTakesNoPart(t *testing.T) {
	want := strings.ReplaceAll(body(output(t, "sample -n 20 --seed 1 --param x=0:1")), "\n", ",3\n")
	if got := body(output(t, "sample -n 20 --seed 1 --param x=0:1 --param c=3:3")); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestFiniteSpaceRunsOut(t *testing.T) {
	const space = " --param a=int:6:7 --param b=int:1:2"
	refused(t, exitFailure, "4 remain", "sample -n 5"+space)
	refused(t, exitFailure, "2 remain", "sample -n 3 --constraint a+b=8"+space)
	if got := output(t, "sample -n 4"+space); len(distinct(body(got))) != 4 {
		t.Errorf("got\n%s", got)
	}
}

func TestSimplex(t *testing.T) {
	var sums []float64
	got := output(t, "sample -n 1 --repeat 300 --dim 10 --seed 1 --constraint x1+x2+x3+x4+x5+x6+x7+x8+x9+x10<=1")
	for _, r := range numbers(t, got) {
		sum := 0.0
		for _, x := range r[1:] {
			sum += x
		}
		sums = append(sums, sum)
	}
	// A first point is uniform on the simplex, so its sum is Beta(10, 1).
	law := distuv.Beta{Alpha: 10, Beta: 1}
	if z := (stat.Mean(sums, nil) - law.Mean()) / law.StdDev() * math.Sqrt(300); slices.Max(sums) > 1 || math.Abs(z) > 4 {
		t.Errorf("the sums reach %v, and their mean is %.1f standard errors off", slices.Max(sums), z)
	}
}

func TestIntegersAreEquallyLikely(t *testing.T) {
	counts := make([]float64, 10)
	for _, r := range numbers(t, output(t, "sample -n 1 --repeat 1000 --param n=int:1:10 --seed 1")) {
		counts[int(r[1])-1]++
	}
	fits := func(expected []float64) bool {
		return distuv.ChiSquared{K: 9}.Survival(stat.ChiSquare(counts, expected)) > 1e-3
	}
	rounded := slices.Repeat([]float64{1000. / 9}, 10) // what rounding a continuous draw would give
	rounded[0], rounded[9] = 500./9, 500./9
	if !fits(slices.Repeat([]float64{100}, 10)) || fits(rounded) {
		t.Errorf("counts %v", counts)
	}
}

func TestRepeat(t *testing.T) {
	const sample = "sample -n 2 --dim 1 --lengthscale 0.3 "
	got := output(t, sample+"--seed 1 --repeat 500")
	if first := "design,x1\n1," + strings.Replace(body(output(t, sample+"--seed 1")), "\n", "\n1,", 1); !strings.HasPrefix(got, first) {
		t.Errorf("the first design is not that of the seed alone: %.100s", got)
	}
	var firsts []float64
	for i, r := range slices.Concat(numbers(t, got), numbers(t, output(t, sample+"--seed 2 --repeat 500"))) {
		if r[0] != float64(i%1000/2+1) {
			t.Fatalf("row %d is of design %v", i, r[0])
		}
		if i%2 == 0 {
			firsts = append(firsts, r[1])
		}
	}
	if r := stat.Correlation(firsts[1:], firsts[:999], nil); math.Abs(r) > 4/math.Sqrt(999) {
		t.Errorf("neighbouring designs have correlation %v", r)
	}
	if slices.Sort(firsts); len(slices.Compact(firsts)) != 1000 {
		t.Error("designs repeat, within a run or between two seeds")
	}
}

func TestGivenPointIsAvoided(t *testing.T) {
	const sample = "sample -n 1 --repeat 200 --dim 1 --lengthscale 0.2 --seed 1"
	near := func(table string) int {
		return len(slices.DeleteFunc(numbers(t, table), func(r []float64) bool { return math.Abs(r[1]-0.5) > 0.05 }))
	}
	// 20 are expected without the given points, and 0.6 with them. The last lies out of bounds.
	if with, without := near(output(t, sample, "--given", file(t, "x1\n0.5\n0.5\n0.5\n7\n"))), near(output(t, sample)); with > 5 || without <= 5 {
		t.Errorf("%d draws fell near the given point, and %d without it", with, without)
	}
}

func TestOwnOutputReadsBack(t *testing.T) {
	const sample = `sample --param @n=int:1:2 --param f=choice:=1+1,'=1+1,-a,"b,c" `
	for _, format := range []string{"csv", "json"} {
		first := output(t, sample+"--seed 1 -n 5 --format "+format)
		rest := output(t, sample+"-n 3 --given", file(t, first))
		if all := body(output(t, sample+"--seed 1 -n 5")) + body(rest); len(distinct(all)) != 8 || strings.Contains(all, ",=") {
			t.Errorf("%s: want all 8 points and no formula, got\n%s", format, all)
		}
	}
}

func TestCandidates(t *testing.T) {
	got := output(t, "sample -n 2 --dim 1 --score ei --candidates", file(t, "x1,ei\n0.1,1\n0.5,0\n0.9,2\n"))
	if rows := distinct(body(got)); rows["0.1\n"] != 1 || rows["0.9\n"] != 1 {
		t.Errorf("got\n%s", got)
	}
}

func TestBadInputNamesTheFlag(t *testing.T) {
	for flags, message := range map[string]string{
		"":                                       "--dim or --param",
		"--dim 0":                                "--dim: ",
		"--dim 1 -n -1":                          "-n: ",
		"--dim 1 --param x=0:1":                  "--dim and --param",
		"--param x=nan:1":                        `--param "x=nan:1": `,
		"--param x=0:inf":                        `--param "x=0:inf": `,
		"--param a=0:1 --param x=2:1":            `--param "x=2:1": upper: `,
		"--param x=log:0:1":                      `--param "x=log:0:1": lower: `,
		"--param x=0:1 --param x=0:2":            `--param "x=0:2": the name "x" is repeated`,
		"--param x=choice:a,a":                   `--param "x=choice:a,a": `,
		"--param x=choice:a,b --constraint x<=1": `--constraint "x<=1": `,
		"--param design=0:1 --repeat 2":          "--repeat: ",
		"--dim 3 --lengthscale 0.1,0.2":          "--lengthscale: ",
		"--dim 1 --lengthscale nan":              "--lengthscale: ",
		"--dim 1 --noise inf":                    "--noise: ",
		"--dim 1 --variance 0":                   "--variance: ",
		"--dim 1 --kernel rbf":                   "--kernel must be",
		"--dim 1 --kernel nystrom":               "--rank: ",
		"--dim 1 --kernel polynomial":            "--degree: ",
		"--dim 2 --matrix 1,2;2,1":               "--matrix: ",
		"--dim 2 --constraint x1+x2<=-1":         "--constraint",
		"--dim 2 --constraint x3<=1":             `--constraint "x3<=1": `,
		"--dim 2 --mixture 0.5:0.1":              `--mixture "0.5:0.1": mean: `,
		"--dim 2 --box x1=2:3":                   "--box: ",
		"--dim 1 --select joint --sweeps -1":     "--sweeps: ",
		"--dim 1 --repeat 0":                     "--repeat: ",
		"--dim 1 --session s":                    "--session: ",
		"--dim 1 --plot design.gif":              "--plot: ",
		"--dim 1 --plot missing/design.png":      "--plot: ",
		"--dim 1 --given missing.csv":            "--given: ",

		"--dim 2 --kernel matern52 --engine inverse-cdf":                  "--engine: ",
		"--param x=log:1:2 --given " + file(t, "x\n1\n\n0\n"):             `row 4, column "x"`,
		"--dim 1 --wsabi --given " + file(t, "x1\n1\n"):                   `no column is named "value"`,
		"--dim 1 --wsabi --value y --given " + file(t, "x1,y\n1,1\n0,-1"): `row 3, column "y"`,
		"--dim 1 --candidates " + file(t, "x1\n0.5\n2\n"):                 "row 3: ",
	} {
		refused(t, exitBadInput, message, "sample -n 1 "+flags)
	}
}

func TestPlot(t *testing.T) {
	plot := func(space, name string) io.Reader {
		name = filepath.Join(t.TempDir(), name)
		output(t, "sample -n 5 --seed 1 "+space, "--plot", name)
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return bytes.NewReader(data)
	}
	if _, err := png.Decode(plot("--dim 1", "p.png")); err != nil {
		t.Error(err)
	}
	const name = `<b>$x^2$&`
	for _, space := range []string{
		"--param " + name + "=log:1e-5:1",
		"--param " + name + "=1:1 -n 1",
		"--param " + name + "=0:1 --param n=int:1:3 --constraint n+" + name + "<=3",
		"--param " + name + "=-1e300:1e300 --param y=1:1.000000000001 --param c=choice:a,\x01,b -n 0",
	} {
		var texts []string
		for d := xml.NewDecoder(plot(space, "p.SVG")); ; {
			token, err := d.Token()
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatalf("%s: %v", space, err)
			}
			if text, ok := token.(xml.CharData); ok {
				texts = append(texts, string(text))
			}
		}
		if !slices.Contains(texts, name) {
			t.Errorf("%s: the name is not among the texts %q", space, texts)
		}
	}
}

func TestBarFitsTheTerminal(t *testing.T) {
	if got, want := bar(25, 100, 61500*time.Millisecond, 32), "[==      ]  25/100 points  1m1s"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for width := 1; width < 100; width++ {
		if got := bar(100, 100, time.Second, width); len(got) >= width {
			t.Errorf("%q fills a line of %d", got, width)
		}
	}
}
