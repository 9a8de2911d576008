package campaign

import (
	"fmt"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
)

// Flags are all that describe a campaign. A command leaves zero those that it does not offer.
type Flags struct {
	Model      ModelFlags
	Law        LawFlags
	Given      GivenFlags
	Candidates string // the name of that file
	Change     ChangeFlags
	Draw       DrawFlags
}

// ModelFlags describe a session. A nil field was not given, so it contradicts nothing.
type ModelFlags struct {
	Dim   *int     `group:"Space" xor:"space" placeholder:"D" help:"The unit cube, with parameters x1 to xD."`
	Param Repeated `group:"Space" xor:"space" placeholder:"SPEC" help:"A parameter: x=-5:10, lr=log:1e-5:1e-1, depth=int:1:10, width=logint:16:1024, p=step:0.8:1:0.1, t=levels:90,105,130, b=loglevels:16,32,64 or act=choice:relu,tanh. A name alone takes its values from --candidates. Repeatable."`

	Descriptors Repeated `group:"Space" placeholder:"NAME=FILE" help:"Numbers that tell which of a parameter's categories are alike: a table with the category first in each row. Repeatable."`

	Kernel      *string   `group:"Kernel" enum:"${kernels}" placeholder:"NAME" help:"One of ${enum}."`
	Lengthscale []float64 `group:"Kernel" placeholder:"L" help:"As a fraction of a parameter's range: one for all, or one each. Default: shrinks as points are added."`
	Matrix      string    `group:"Kernel" placeholder:"A,B;B,C" help:"For se, in place of lengthscales: a covariance matrix, row by row."`
	Variance    *float64  `group:"Kernel" placeholder:"V" help:"The signal variance. Default: ${variance}."`
	Noise       *float64  `group:"Kernel" placeholder:"S" help:"The noise variance by which points are spaced, in the units of --variance. For that of the results, see --noise-sd."`
	Rank        *int32    `group:"Kernel" placeholder:"F" help:"The number of features of nystrom and fourier."`
	Base        *string   `group:"Kernel" enum:"${kernels}" placeholder:"NAME" help:"The kernel that they approximate. Default: se."`
	Degree      *int32    `group:"Kernel" placeholder:"P" help:"The highest total degree of polynomial."`

	NoiseSD Repeated `name:"noise-sd" group:"Goal" placeholder:"[COLUMN=]SD" help:"The standard deviation of repeated results, in their own units; 0 if they are exact. Default: fit. Repeatable."`
}

// ShapeFlags make a space other than a box.
type ShapeFlags struct {
	When       Repeated `group:"Space" placeholder:"NAME:PARENT=VALUE,..." help:"A parameter exists only where another has one of some values, such as gamma:model=svm,poly. Repeatable."`
	Constraint Repeated `group:"Space" placeholder:"RELATION" help:"A linear limit, such as 'a + 2*b <= 1', 'a >= b' or 'a + b + c = 1'. Repeatable."`
	AtMost     Repeated `group:"Space" placeholder:"K:NAME,..." help:"At most K of these parameters differ from 0. Repeatable."`
}

// LawFlags are the parts of a session that matter only for drawing.
type LawFlags struct {
	Shape ShapeFlags `embed:""`

	Seed    *uint64  `group:"Drawing" placeholder:"S" help:"The same seed gives the same points. Default: random."`
	Select  *string  `group:"Drawing" enum:"${selections}" placeholder:"NAME" help:"What a draw is: ${enum}. For a first design take latin, as a goal does."`
	BestOf  *int32   `group:"Drawing" placeholder:"M" help:"The draws among which max-variance and min-error choose each point. Default: ${best_of}."`
	Sweeps  *int32   `group:"Drawing" placeholder:"K" help:"How many times joint redraws each point. Default: ${sweeps}."`
	Engine  *string  `group:"Drawing" enum:"${engines}" placeholder:"NAME" help:"One of ${enum}. The law is the same for all."`
	Mixture Repeated `group:"Drawing" xor:"quality" placeholder:"MEAN,...:WIDTH[:WEIGHT]" help:"Favour the region of a Gaussian. Repeatable."`
	WSABI   bool     `group:"Drawing" xor:"quality" help:"Favour regions where the values of --given are large (WSABI-L)."`

	Minimize Repeated `group:"Goal" placeholder:"COLUMN" help:"Seek the lowest result in a column of --given. Repeat and mix these flags to seek the best trade-offs."`
	Maximize Repeated `group:"Goal" placeholder:"COLUMN" help:"Seek the highest result."`
	Target   Repeated `group:"Goal" placeholder:"COLUMN=VALUE" help:"Seek the result nearest to a value, such as ph=7."`
	Require  Repeated `group:"Goal" placeholder:"LIMIT" help:"Keep a result within limits, such as 'purity >= 98' or '6 <= ph <= 8'. Without another goal, seek runs that meet them."`
	Record   Repeated `group:"Goal" placeholder:"COLUMN" help:"Keep and predict a result of which nothing is wanted."`
	Learn    Repeated `group:"Goal" placeholder:"COLUMN" help:"Seek good predictions everywhere."`

	Replicates bool `group:"Goal" help:"Let the goal run a point again where that is worth most."`

	FailAfter    string   `group:"Server" placeholder:"DURATION" help:"Count a point as failed while it has had no result for this long, such as 90m or 3d; 0 for never."`
	SessionLabel Repeated `group:"Server" placeholder:"NAME=TEXT" help:"Give the session a label; without a text, remove it. Repeatable."`
}

// ChangeFlags let the flags for the space change that of a session.
type ChangeFlags struct {
	UpdateSpace bool     `group:"Space" help:"Give --session the space that these flags describe, and keep its points. 'none' removes all of --when, --constraint or --at-most."`
	Earlier     Repeated `group:"Space" placeholder:"NAME=VALUE" help:"With --update-space: the value that a new parameter has had so far. Repeatable."`
}

// DrawFlags concern one draw.
type DrawFlags struct {
	Same    Repeated `group:"Drawing" placeholder:"NAME,..." help:"Give these parameters one value in the whole batch, as on a plate. Repeatable."`
	Exclude Repeated `group:"Drawing" placeholder:"NAME=VALUE,..." help:"Draw none of these categories or levels. Their results still teach. Repeatable."`
	Label   Repeated `group:"Drawing" placeholder:"NAME=TEXT" help:"Label the new points, and print that as a column. With -n 0, label the rows that --given adds. Repeatable."`
}

// Vars fills the flags' choices and defaults in from the sampler's tables.
func Vars() kong.Vars {
	return kong.Vars{
		"kernels":    choices(enum.Values[kernels.Family]()[1:]), // "default" is what no flag means
		"selections": choices(enum.Values[sampler.Selection]()),
		"engines":    choices(enum.Values[sampler.Engine]()[:sampler.Surrogate]), // the rest only mark points
		"best_of":    fmt.Sprint(defaults.BestOf),
		"sweeps":     fmt.Sprint(defaults.Sweeps),
		"variance":   fmt.Sprint(defaults.Variance),
	}
}

func choices[T fmt.Stringer](values []T) string {
	names := make([]string, len(values))
	for i, v := range values {
		names[i] = v.String()
	}
	return strings.Join(names, ", ")
}

// GivenFlags bring earlier points.
type GivenFlags struct {
	Given string    `placeholder:"FILE" help:"Earlier points, as CSV, JSON or a workbook, with columns named after the parameters; - for standard input."`
	Value string    `placeholder:"COLUMN" help:"The column of --given that holds results. Default: 'value', where results are needed. If a session gains further outcomes, its values so far take this name."`
	Keep  Repeated  `placeholder:"COLUMN" help:"Carry a column of --given or --candidates along as a label, and print it. One such as a barcode then tells which point a row is. Repeatable."`
	Files fileFlags `embed:""`
}

// Repeated collects a flag's arguments whole. kong's own slices split them at commas, and
// refuse one such as '-a <= 1' for its hyphen.
type Repeated []string

// Decode implements kong.MapperValue.
func (r *Repeated) Decode(ctx *kong.DecodeContext) error {
	token, err := ctx.Scan.PopValue("string")
	*r = append(*r, token.String())
	return err
}
