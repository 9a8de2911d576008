package campaign

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
)

// Changes returns what the flags change in Existing: "space", "labels", and the paths of settings. That may gain a goal,
// since a first design is often drawn before there is one, and learn of its noise. What is wanted of named outcomes may
// change freely, and the space under --update-space. Any other flag that asks for something else than it has is an error.
func (c *Campaign) Changes() (fields []string, err error) {
	if c.Existing == nil {
		return nil, nil
	}
	have := blankSession()
	proto.Merge(have, c.Existing)
	before := c.rows(have)
	have.Settings.Goal = cmp.Or(have.Settings.Goal, c.Want.GetSettings().GetGoal()) // these decide some defaults
	have.Settings.Outcomes = c.Outcomes()
	held := c.rows(have)
	moves := c.Flags.Change.UpdateSpace && !reflect.DeepEqual(formatSpace(have.Space), formatSpace(c.Want.Space))
	for i, wanted := range c.rows(c.Want) {
		switch has, want := fmt.Sprint(held[i].has), fmt.Sprint(wanted.has); {
		case !wanted.given:
		case moves && wanted.spatial != "":
			fields = append(fields, wanted.spatial)
		case before[i].changes:
			if fmt.Sprint(before[i].has) != want {
				fields = append(fields, wanted.field)
			}
		case has != want:
			if slices.Contains([]string{"[]", "0", "<nil>", "unspecified"}, has) && wanted.flag != "--seed" {
				has = "none set"
			}
			advice := map[string]string{"space": ". If the flags are out of date, leave them out. To change its space for all its users, add --update-space to repel sample"}[wanted.spatial]
			return nil, BadFlag(wanted.flag, "contradicts session %q, which has %.400s%s", have.GetId(), has, advice)
		}
	}
	if c.Flags.Change.Earlier != nil && !moves {
		fields = append(fields, "space") // for the server to say whether these are the values that it has
	}
	if slices.Contains(fields, "outcomes") && c.Existing.GetSettings().GetOutcomes() == nil {
		fields = append(fields, "goal", "noise_sd", "value_name") // what was said of the unnamed values has moved
	}
	return fields, nil
}

// FieldIndex matches the index of an element in the path of a field.
var FieldIndex = regexp.MustCompile(`\[(\d+)\]`)

// Blame returns the flag behind the field that an error names, with the argument or the row at fault if it can tell.
func (c *Campaign) Blame(path string) string {
	if path == "labels" && c.Flags.Law.SessionLabel == nil || path == "draw.labels" || strings.HasPrefix(path, "labels[") {
		return "--label or --keep"
	}
	if path == "title" {
		return "--title"
	}
	parts := strings.Split(FieldIndex.ReplaceAllString(path, ""), ".")
	// The outermost part that has a flag counts, but these two have flags of their own within another's field.
	if i := slices.IndexFunc(parts, func(part string) bool { return part == "when" || part == "box" }); i >= 0 {
		parts = parts[i:]
	}
	rows := c.rows(blankSession())
	var r row
	for _, part := range slices.Backward(parts) {
		for _, other := range rows {
			if other.field == part && (r.field != part || other.given) {
				r = other
			}
		}
	}
	index := FieldIndex.FindStringSubmatch(path)
	if index == nil {
		return r.flag
	}
	i, _ := strconv.Atoi(index[1])
	switch {
	case r.field == "outcomes":
		return c.blameOutcome(i, parts[len(parts)-1])
	case r.item == nil:
		return r.flag
	}
	blamed := strings.TrimSpace(r.flag + " " + r.item(i))
	if (r.field == "parameters" || r.field == "mixture") && parts[len(parts)-1] != r.field { // whose arguments have several parts
		blamed += ": " + parts[len(parts)-1]
	}
	return blamed
}
