// Command design times whole designs in process, for bench/speed.py, and prints
// the result as JSON.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

type job struct {
	settings                                 sampler.Settings
	dim, n, values, threads, repeats, rounds int
	seed                                     uint64
	shape                                    string
}

type result struct {
	Seconds []float64 `json:"seconds"`
	Bytes   int64     `json:"bytes"`              // held by the sampler at the end
	PeakRSS int64     `json:"peak_rss,omitempty"` // of the process, where the system tells
}

func main() {
	var j job
	text := func(name, usage string, parse func([]byte) error) {
		flag.Func(name, usage, func(s string) error { return parse([]byte(s)) })
	}
	text("kernel", "kernel family", j.settings.Kernel.Family.UnmarshalText)
	text("selection", "what a draw is", j.settings.Selection.UnmarshalText)
	text("engine", "auto, thinning or inverse-cdf", j.settings.Engine.UnmarshalText)
	text("goal", "minimize, maximize or learn", j.settings.Goal.UnmarshalText)
	flag.Func("lengthscale", "one length, or one per parameter with commas between", j.setLengthscales)
	flag.Float64Var(&j.settings.Noise, "noise", 0, "noise variance")
	flag.IntVar(&j.dim, "dim", 10, "parameters")
	flag.StringVar(&j.shape, "shape", "", "mixture, order chain or ranked mixture, in place of a cube")
	flag.IntVar(&j.n, "n", 1000, "points")
	flag.IntVar(&j.values, "values", 0, "results to start from")
	flag.Func("objectives", "so many named outcomes to minimize, in place of a goal", j.setObjectives)
	flag.IntVar(&j.rounds, "rounds", 0, "time so many rounds of a report and a draw, after a first draw")
	flag.IntVar(&j.threads, "threads", 1, "threads, the garbage collector's included")
	flag.IntVar(&j.repeats, "repeats", 1, "designs to draw, each with the next seed")
	flag.Uint64Var(&j.seed, "seed", 1, "seed of the first design")
	flag.Parse()

	log.SetFlags(0)
	r, err := j.run(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(r); err != nil {
		log.Fatal(err)
	}
}

func (j *job) setLengthscales(list string) error {
	for item := range strings.SplitSeq(list, ",") {
		l, err := strconv.ParseFloat(item, 64)
		if err != nil {
			return err
		}
		j.settings.Kernel.Lengthscales = append(j.settings.Kernel.Lengthscales, l)
	}
	return nil
}

func (j *job) setObjectives(count string) error {
	n, err := strconv.Atoi(count)
	for k := range n {
		j.settings.Outcomes = append(j.settings.Outcomes, sampler.Outcome{Name: fmt.Sprint("y", k), Goal: sampler.Minimize})
	}
	return err
}

func (j *job) run(ctx context.Context) (result, error) {
	runtime.GOMAXPROCS(j.threads)
	var r result
	for i := range j.repeats {
		results := j.results(uint64(i))
		runtime.GC() // the previous design is not this one's cost
		start := time.Now()
		s, err := sampler.New(j.space(), j.seed+uint64(i), j.settings)
		if err != nil {
			return r, err
		}
		s.SetThreads(j.threads)
		if _, err := s.Add(results...); err != nil {
			return r, err
		}
		batch, err := s.Draw(ctx, j.n, nil)
		if j.rounds > 0 {
			start = time.Now()
		}
		for round := 0; round < j.rounds && err == nil; round++ {
			batch, err = next(ctx, s, batch)
		}
		if err != nil {
			return r, err
		}
		r.Seconds = append(r.Seconds, time.Since(start).Seconds()/float64(max(j.rounds, 1)))
		r.Bytes = max(r.Bytes, s.Bytes())
	}
	r.PeakRSS = peakRSS()
	return r, nil
}

// next reports on a batch, and draws another as large.
func next(ctx context.Context, s *sampler.Sampler, batch []sampler.Point) ([]sampler.Point, error) {
	for _, p := range batch {
		if err := s.Report([]int64{p.ID}, []float64{smooth(p.Coordinates, 0)}); err != nil {
			return nil, err
		}
	}
	return s.Draw(ctx, len(batch), nil)
}

// smooth is one of a family of functions in which every parameter matters, and whose optima differ.
func smooth(x []float64, member int) (y float64) {
	for d := range x {
		y += math.Sin(3*x[d]+float64(d*(1+member)+2*member)) * x[(d+1)%len(x)]
	}
	return y
}

// space returns the cube, in which a mixture's parameters sum to 1, and those of a chain or a ranking rise.
func (j *job) space() space.Space {
	sp, sum := space.Cube(j.dim), space.Constraint{Coefficients: map[string]float64{}, Upper: 1, Equal: true}
	for i, p := range sp.Parameters {
		sum.Coefficients[p.Name] = 1
		if i > 0 && (j.shape == "order chain" || j.shape == "ranked mixture") {
			sp.Constraints = append(sp.Constraints, space.Constraint{Coefficients: map[string]float64{sp.Parameters[i-1].Name: 1, p.Name: -1}})
		}
	}
	if strings.HasSuffix(j.shape, "mixture") {
		sp.Constraints = append(sp.Constraints, sum)
	}
	return sp
}

// results returns uniform points, with their values.
func (j *job) results(repeat uint64) []sampler.Point {
	rng, points := rand.New(rand.NewPCG(j.seed, repeat)), make([]sampler.Point, j.values)
	for i := range points {
		x := make([]float64, j.dim)
		for d := range x {
			x[d] = rng.Float64()
		}
		points[i] = sampler.Point{Coordinates: x, Value: smooth(x, 0), HasValue: j.settings.Outcomes == nil, Results: map[string]float64{}}
		for k, o := range j.settings.Outcomes {
			points[i].Results[o.Name] = smooth(x, k)
		}
	}
	return points
}

// peakRSS returns 0 if it cannot tell. Getrusage will not do: on Linux it counts the
// parent's memory from before the exec.
func peakRSS() int64 {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return 0
	}
	return kib << 10
}
