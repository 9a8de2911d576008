// Command corners times one request of a seeded sample, for bench/corners.py, and prints the result as JSON.
//
// It loads a session and draws one point, which pays for the first factorisation. It reports that point's
// value, as a campaign would, and then times a batch.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"log"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/repel-dpp/repel/sampler"
)

const batchSize = 8

type result struct {
	Request  string  `json:"request"`
	First    float64 `json:"first"`     // seconds from an empty sampler to the first point
	PerPoint float64 `json:"per_point"` // seconds for each point of the batch
	// Refused is after how many seconds a draw was refused, if it was. The times above are then
	// those of doing as the refusal advised, with this wait added to the batch's.
	Refused float64 `json:"refused,omitempty"`
	Error   string  `json:"error,omitempty"`
}

func main() {
	seed := flag.Uint64("seed", 2, "seed of the sample")
	index := flag.Uint64("request", 0, "number of the request within it")
	limit := flag.Duration("limit", time.Minute, "when to give up")
	profile := flag.String("cpuprofile", "", "file for a profile")
	flag.Parse()

	log.SetFlags(0)
	runtime.GOMAXPROCS(1)
	r, err := newRequest(rand.New(rand.NewPCG(*seed, *index)))
	if err != nil {
		log.Fatal(err)
	}
	if *profile != "" {
		file, err := os.Create(*profile)
		if err != nil {
			log.Fatal(err)
		}
		if err := pprof.StartCPUProfile(file); err != nil {
			log.Fatal(err)
		}
	}
	out := r.measure(*limit)
	pprof.StopCPUProfile()
	if err := json.NewEncoder(os.Stdout).Encode(out); err != nil {
		log.Fatal(err)
	}
}

func (r *request) measure(limit time.Duration) result {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	out := result{Request: r.String()}
	wasted, err := r.run(ctx, &out)
	if errors.Is(err, sampler.ErrWorkLimit) {
		out.Refused = wasted.Seconds()
		r.follow(err.Error())
		_, err = r.run(ctx, &out)
		out.PerPoint += wasted.Seconds() / batchSize
	}
	if err != nil {
		out.Error = err.Error()
	}
	return out
}

// run fills in the times, and returns that of its last draw.
func (r *request) run(ctx context.Context, out *result) (time.Duration, error) {
	runtime.GC()
	start := time.Now()
	s, err := r.open()
	if err != nil {
		return 0, err
	}
	first, err := s.Draw(ctx, 1, &r.options)
	out.First = time.Since(start).Seconds()
	if err != nil {
		return time.Since(start), err
	}
	if err := s.Report([]int64{first[0].ID}, []float64{r.value(first[0].Coordinates)}); err != nil {
		return 0, err
	}
	// The first draw has prepared proposals for later ones, and this drops them.
	if err := s.Update(r.settings); err != nil {
		return 0, err
	}
	start = time.Now()
	_, err = s.Draw(ctx, batchSize, &r.options)
	out.PerPoint = time.Since(start).Seconds() / batchSize
	return time.Since(start), err
}

// follow does one of the things that a refusal advises.
func (r *request) follow(advice string) {
	switch set := &r.settings; {
	case strings.Contains(advice, "leave the lengthscales to the session"):
		set.Kernel.Lengthscales, set.Kernel.Matrix = nil, nil
	case strings.Contains(advice, "use a broader quality"):
		for i := range set.Mixture {
			set.Mixture[i].Widths = []float64{1}
		}
	case strings.Contains(advice, "select by max-variance"):
		set.Selection = sampler.MaxVariance
	}
}
