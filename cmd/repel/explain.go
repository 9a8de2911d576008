package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// flagOfField maps the parts of the API's field paths to flags. The first part found counts.
var flagOfField = map[string]string{
	"id": "--session", "session_id": "--session", "request_id": "--request-id", "count": "-n",
	"parameters": "--param", "constraints": "--constraint", "at_most": "--at-most",
	"family": "--kernel", "lengthscales": "--lengthscale", "matrix": "--matrix", "variance": "--variance",
	"rank": "--rank", "base": "--base", "degree": "--degree", "noise": "--noise",
	"selection": "--select", "best_of": "--best-of", "sweeps": "--sweeps", "engine": "--engine",
	"mixture": "--mixture", "wsabi": "--wsabi", "box": "--box", "candidates": "--candidates",
	"points": "--given", "values": "--value", "estimator": "--estimator", "locations": "--at",
}

var fieldIndex = regexp.MustCompile(`\[(\d+)\]`)

// shiftIndex moves the index in an error's field, for a request that was part of a longer list.
func shiftIndex(err error, by int) error {
	if e, ok := errors.AsType[*client.Error](err); ok {
		if index := fieldIndex.FindStringSubmatch(e.Field); index != nil {
			i, _ := strconv.Atoi(index[1])
			e.Message = strings.TrimPrefix(e.Message, e.Field+": ")
			e.Field = strings.Replace(e.Field, index[0], fmt.Sprintf("[%d]", i+by), 1)
		}
	}
	return err
}

// explain restates a server's refusal in terms of flags.
func (j *job) explain(err error) error {
	e, ok := errors.AsType[*client.Error](err)
	if !ok {
		return err
	}
	message := strings.TrimPrefix(e.Message, e.Field+": ")
	switch e.Reason {
	case repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD:
		if strings.HasSuffix(e.Field, "].domain") { // every parameter is sent with one
			return errors.New("--server: the server is from a release that does not know levels: upgrade it")
		}
		if flag := j.blame(e.Field); flag != "" {
			return badFlag(flag, "%s", message)
		}
		return badFlag(e.Field, "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_REQUEST_ID_REUSED:
		return badFlag("--request-id", "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_SPACE_EXHAUSTED:
		return fmt.Errorf("-n: %s", message)
	case repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED:
		if limit := e.Metadata["limit"]; serveDefaults()[limit] != "" {
			return fmt.Errorf("%s (%s)", message, limitAdvice(limit))
		}
		return errors.New(message)
	case repelv1.ErrorReason_ERROR_REASON_UNAUTHENTICATED:
		return fmt.Errorf("%s (see --token-file and $REPEL_TOKEN)", message)
	case repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED:
		if e.Field != "" { // the client has found the server too old
			return fmt.Errorf("--server: %s: %s", e.Field, message)
		}
		return err
	default:
		return errors.New(e.Message)
	}
}

func limitAdvice(limit string) string {
	return "see --max-" + strings.ReplaceAll(limit, "_", "-") + " of repel serve"
}

// blame returns the flag behind a field, with the argument or the row at fault if it can tell.
func (j *job) blame(field string) (flag string) {
	parts := strings.Split(fieldIndex.ReplaceAllString(field, ""), ".")
	for i := 0; i < len(parts) && flag == ""; i++ {
		flag = flagOfField[parts[i]]
	}
	switch {
	case parts[len(parts)-1] == "goal":
		flag, _, _ = j.law.goal()
	case slices.Contains(parts, "box"):
		return "--box"
	case slices.Contains(parts, "when"):
		flag = "--when"
	case flag == "--param" && j.model.Dim != nil:
		return "--dim"
	}
	index := fieldIndex.FindStringSubmatch(field)
	if index == nil {
		return flag
	}
	last := parts[len(parts)-1]
	i, _ := strconv.Atoi(index[1])
	switch {
	case flag == "--when" && i < len(j.parameters()):
		return flag + " of " + word(j.parameters()[i].GetName())
	case flag == "--at-most" && i < len(j.law.Shape.AtMost):
		return quote(flag, j.law.Shape.AtMost[i])
	case flag == "--param" && i < len(j.parameters()):
		return quote(flag, spec.Format(j.parameters()[i])) + ": " + last
	case flag == "--mixture" && i < len(j.law.Mixture):
		return quote(flag, j.law.Mixture[i]) + ": " + last
	case flag == "--constraint" && i < len(j.origins):
		return quote(flag, j.origins[i])
	case flag == "--given" && i < len(j.given.rows):
		return fmt.Sprintf("--given %s: row %d", j.given.name, j.given.rows[i])
	case flag == "--candidates" && i < len(j.choices.rows):
		return fmt.Sprintf("--candidates %s: row %d", j.choices.name, j.choices.rows[i])
	case flag == "--at" && i < len(j.places.rows):
		return fmt.Sprintf("--at %s: row %d", j.places.name, j.places.rows[i])
	}
	return flag
}
