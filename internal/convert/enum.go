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

// An enumeration lists the sampler's value for each number of an enum of the API.
type enumeration[P ~int32, T ~int] []T

// byName pairs SELECTION_MIN_ERROR with "min-error", and so on, and UNSPECIFIED with the zero value.
// It panics if the sampler lacks a value of the API.
func byName[P interface {
	~int32
	protoreflect.Enum
}, T enum.Value]() enumeration[P, T] {
	values, known := P(0).Descriptor().Values(), enum.Values[T]()
	prefix := strings.TrimSuffix(string(values.Get(0).Name()), "UNSPECIFIED")
	e := make(enumeration[P, T], values.Len())
	for number := 1; number < len(e); number++ {
		name := string(values.ByNumber(protoreflect.EnumNumber(number)).Name())
		i := slices.IndexFunc(known, func(v T) bool { return prefix+strings.ToUpper(strings.ReplaceAll(v.String(), "-", "_")) == name })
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
