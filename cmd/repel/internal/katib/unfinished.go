package katib

import (
	"encoding/json"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
)

// unfinishedSetting lists the suggestions that have not been seen to end, as JSON arrays of texts.
//
// Katib's controller leaves out of a request every trial that ended without metrics. A search that
// did not know of such a trial would choose the same point for ever. The controller does store the
// settings of a reply and add them to the next request, so the list travels that way.
const unfinishedSetting = "repel_unfinished"

func (e *experiment) readUnfinished(value string) error {
	damaged := func(err error) error {
		return field.Errorf("value", "%s is for this service to write, and cannot be read: %v", unfinishedSetting, err)
	}
	var rows [][]string
	if err := json.Unmarshal([]byte(value), &rows); err != nil {
		return damaged(err)
	}
	for _, row := range rows {
		x, err := e.space.parse(row)
		if err != nil {
			return damaged(err)
		}
		e.unfinished = append(e.unfinished, x)
	}
	return nil
}

func (e *experiment) writeUnfinished(points [][]float64) *katibpb.Algorithm {
	rows := make([][]string, len(points))
	for i, x := range points {
		rows[i] = e.space.format(x)
	}
	value, _ := json.Marshal(rows) // strings always encode
	return &katibpb.Algorithm{Settings: []*katibpb.NamedValue{{Name: unfinishedSetting, Value: string(value)}}}
}

// reconcile compares the list with the trials of a request for count suggestions. It returns the
// points that stay on the list, and a trial for each that the request lacks.
func (e *experiment) reconcile(trials []trial, count int) (unfinished [][]float64, missing []trial) {
	running, ended := map[string]bool{}, map[string]bool{}
	spare := e.parallel - count
	for _, t := range trials {
		if t.outcome == pending {
			running[key(t.point)] = true
			spare--
		} else {
			ended[key(t.point)] = true
		}
	}
	for _, x := range e.unfinished {
		k := key(x)
		if ended[k] {
			continue
		}
		unfinished = append(unfinished, x)
		if !running[k] {
			missing = append(missing, trial{point: x, outcome: failed})
		}
	}
	// Katib asks for enough to fill its parallel places. Any that are neither running nor asked
	// for belong to the newest suggestions, whose trials it has yet to create.
	for i := max(len(missing)-spare, 0); i < len(missing); i++ {
		missing[i].outcome = pending
	}
	return unfinished, missing
}
