package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// shiftIndex moves the index in an error's field, for a request that was part of a longer list.
func shiftIndex(err error, by int) error {
	if e, ok := errors.AsType[*client.Error](err); ok {
		if index := campaign.FieldIndex.FindStringSubmatch(e.Field); index != nil {
			i, _ := strconv.Atoi(index[1])
			e.Message = strings.TrimPrefix(e.Message, e.Field+": ")
			e.Field = strings.Replace(e.Field, index[0], fmt.Sprintf("[%d]", i+by), 1)
		}
	}
	return err
}

// tooOld reports whether the client has refused to send a field that the server does not know.
func tooOld(err error) bool {
	e, ok := errors.AsType[*client.Error](err)
	return ok && e.Reason == repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED && e.Field != ""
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
		return campaign.BadFlag(cmp.Or(j.Blame(e.Field), e.Field), "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_REQUEST_ID_REUSED:
		return campaign.BadFlag("--request-id", "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_SPACE_CHANGED:
		return errors.New("--session: its space was changed while this command ran: run it again")
	case repelv1.ErrorReason_ERROR_REASON_SPACE_EXHAUSTED:
		return fmt.Errorf("-n: %s", message)
	case repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED:
		if limit := e.Metadata["limit"]; serveDefaults()[limit] != "" {
			return fmt.Errorf("%s (%s)", message, campaign.LimitAdvice(limit))
		}
		return errors.New(message)
	case repelv1.ErrorReason_ERROR_REASON_UNAUTHENTICATED:
		return fmt.Errorf("%s (see --token-file and $REPEL_TOKEN)", message)
	case repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED:
		if tooOld(e) {
			return fmt.Errorf("--server: %s: %s", e.Field, message)
		}
		return err
	default:
		return errors.New(e.Message)
	}
}
