package convert

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

var (
	families   = byName[repelv1.KernelFamily, kernels.Family]()
	selections = byName[repelv1.Selection, sampler.Selection]()
	engines    = byName[repelv1.Engine, sampler.Engine]()
	goals      = byName[repelv1.Goal, sampler.Goal]()
	estimators = byName[repelv1.Estimator, sampler.Estimator]()
)

// Enum is an enum of the API.
type Enum interface {
	~int32
	protoreflect.Enum
	fmt.Stringer
}

// Name spells SELECTION_MIN_ERROR as "min-error", and so on, as the sampler and the command line do.
func Name[P Enum](value P) string {
	prefix := strings.TrimSuffix(P(0).String(), "UNSPECIFIED")
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(value.String(), prefix), "_", "-"))
}

// Named is the inverse of Name. It returns 0 for any other text, such as "auto".
func Named[P Enum](name string) P {
	for number := range P(P(0).Descriptor().Values().Len()) {
		if Name(number) == name {
			return number
		}
	}
	return 0
}

// An enumeration lists the sampler's value for each number of an enum of the API.
type enumeration[P ~int32, T ~int] []T

// byName pairs the values by Name, and UNSPECIFIED with the zero value.
// It panics if the sampler lacks a value of the API.
func byName[P Enum, T enum.Value]() enumeration[P, T] {
	e, known := make(enumeration[P, T], P(0).Descriptor().Values().Len()), enum.Values[T]()
	for number := 1; number < len(e); number++ {
		name := Name(P(number))
		i := slices.IndexFunc(known, func(v T) bool { return v.String() == name })
		if i < 0 {
			panic(fmt.Sprintf("convert: the sampler has no %T for %s", T(0), name))
		}
		e[number] = known[i]
	}
	return e
}

// from turns an unknown number into a value that the sampler refuses.
func (e enumeration[P, T]) from(number P) T {
	if number < 0 || int(number) >= len(e) {
		return -1
	}
	return e[number]
}

// to returns the highest number that means value.
func (e enumeration[P, T]) to(value T) P {
	for i, v := range slices.Backward(e) {
		if v == value {
			return P(i)
		}
	}
	panic(fmt.Sprintf("convert: the API has no value for %v", value))
}
