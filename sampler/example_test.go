package sampler_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func Example() {
	activations := []string{"relu", "tanh"}
	s, err := sampler.New(space.Space{Parameters: []space.Parameter{
		{Name: "rate", Lower: 1e-5, Upper: 1e-1, Log: true},
		{Name: "depth", Lower: 1, Upper: 10, Step: 1},
		{Name: "activation", Categories: activations},
	}}, 1, sampler.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	points, err := s.Draw(context.Background(), 3, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range points {
		x := p.Coordinates
		fmt.Printf("%d: rate %.1e, depth %v, %s\n", p.ID, x[0], x[1], activations[int(x[2])])
	}
	// Output:
	// 1: rate 1.7e-04, depth 9, tanh
	// 2: rate 7.9e-05, depth 2, tanh
	// 3: rate 9.3e-03, depth 3, tanh
}

func ExampleSampler_Draw_exhausted() {
	s, err := sampler.New(space.Space{Parameters: []space.Parameter{{Name: "layers", Lower: 1, Upper: 4, Step: 1}}}, 1, sampler.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	var exhausted *sampler.ExhaustedError
	if _, err := s.Draw(context.Background(), 5, nil); errors.As(err, &exhausted) {
		fmt.Println(exhausted.Remaining, "remain")
	}
	// Output: 4 remain
}

func ExampleSampler_Integrate() {
	ctx := context.Background()
	s, err := sampler.New(space.Cube(2), 1, sampler.Settings{Kernel: kernels.Kernel{Lengthscales: []float64{0.5}}})
	if err != nil {
		log.Fatal(err)
	}
	points, err := s.Draw(ctx, 50, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range points {
		if err := s.Report([]int64{p.ID}, []float64{p.Coordinates[0] * p.Coordinates[1]}); err != nil {
			log.Fatal(err)
		}
	}
	integral, err := s.Integrate(ctx, sampler.BayesianEstimator)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.4f\n", integral.Estimate)
	// Output: 0.2500
}
