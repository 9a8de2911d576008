package client

import (
	"context"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Error is a failed call. status.Code and status.FromError understand it, and it matches
// context.Canceled or context.DeadlineExceeded under errors.Is when it has that code.
type Error struct {
	Code codes.Code
	// Reason is unspecified if the error did not come from Repel, as when no server answers.
	Reason repelv1.ErrorReason
	// Field is the path of the bad input, such as "session.settings.noise", or empty.
	Field string
	// Metadata holds the reason's details, such as "remaining" or "limit".
	Metadata map[string]string
	Message  string
	// RequestID is the id under which a change was sent. If the call was cut short, the
	// change may have been stored: send it again under this id to get its answer.
	RequestID string

	status *status.Status
}

func (e *Error) Error() string { return e.Code.String() + ": " + e.Message }

// GRPCStatus returns the status as it was received.
func (e *Error) GRPCStatus() *status.Status { return e.status }

// Is matches the context's errors.
func (e *Error) Is(target error) bool {
	return target == context.Canceled && e.Code == codes.Canceled ||
		target == context.DeadlineExceeded && e.Code == codes.DeadlineExceeded
}

func (e *Error) temporary() bool {
	return e.Code == codes.Unavailable || e.Reason == repelv1.ErrorReason_ERROR_REASON_OVERLOADED
}

func newError(err error, requestID string) *Error {
	s := status.Convert(err)
	e := &Error{Code: s.Code(), Message: s.Message(), RequestID: requestID, status: s}
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.GetDomain() == "repel" {
			e.Reason = repelv1.ErrorReason(repelv1.ErrorReason_value["ERROR_REASON_"+info.GetReason()])
			e.Metadata = info.GetMetadata()
			e.Field = e.Metadata["field"]
		}
	}
	return e
}
