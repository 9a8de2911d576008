package katib

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// newList returns the domain of a categorical parameter, or of a discrete one. Katib lets a
// discrete list hold any text, so one that is not all numbers is taken as categorical.
func newList(given *katibpb.FeasibleSpace, discrete, log bool) (domain, error) {
	texts := given.GetList()
	if given.GetMin()+given.GetMax()+given.GetStep() != "" {
		return domain{}, field.Errorf("list", "takes the place of min, max and step for this parameterType")
	}
	if len(texts) == 0 {
		return domain{}, field.Errorf("list", "needs at least one value")
	}
	var numbers []float64
	for _, text := range texts {
		if v, ok := parseNumber(text); ok {
			numbers = append(numbers, v)
		}
	}
	if !discrete || len(numbers) < len(texts) {
		return newChoices(texts)
	}
	if log && slices.Min(numbers) <= 0 {
		return domain{}, field.Errorf("list", "must be positive under a logarithmic distribution, got %v", slices.Min(numbers))
	}
	index, err := indexOf(numbers)
	// A coordinate is the number, and goes back to Katib as the user spelt it.
	return domain{
		message: &repelv1.Parameter{Domain: &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: numbers, Log: log}}},
		parse:   parseNumber,
		format:  func(x float64) string { return texts[index[x]] },
	}, err
}

// indexOf maps each value of a list to its position, and refuses a repeat.
func indexOf[T comparable](list []T) (map[T]int, error) {
	index := make(map[T]int, len(list))
	for i, v := range list {
		if j, ok := index[v]; ok {
			return nil, field.Errorf(fmt.Sprintf("list[%d]", i), "repeats list[%d]", j)
		}
		index[v] = i
	}
	return index, nil
}

// newChoices returns the domain of texts without an order. A coordinate is an index.
func newChoices(texts []string) (domain, error) {
	// The choices are named by number, since Katib allows texts that the sampler refuses, such as very long ones.
	names := make([]string, len(texts))
	for i := range names {
		names[i] = strconv.Itoa(i)
	}
	index, err := indexOf(texts)
	return domain{
		message: &repelv1.Parameter{Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: names}}},
		parse: func(text string) (float64, bool) {
			i, ok := index[text]
			return float64(i), ok
		},
		format: func(x float64) string { return texts[int(x)] },
	}, err
}
