package server

import (
	"errors"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/session"
)

const errorDomain = "repel"

// The metrics' names for failures that have no ErrorReason, since the caller caused them.
const reasonCancelled, reasonDeadline = "CANCELLED", "DEADLINE_EXCEEDED"

// maxMessageBytes keeps a status, which repeats its message in its details, within the
// 8 KiB of trailers that many clients allow.
const maxMessageBytes = 600

var errShuttingDown = errors.New("the server is shutting down: retry with the same request id")

var knownErrors = []struct {
	err     error
	code    codes.Code
	reason  repelv1.ErrorReason
	field   string
	message string // in place of the error's own, which is for the operator only
}{
	{err: session.ErrNotFound, code: codes.NotFound, reason: repelv1.ErrorReason_ERROR_REASON_SESSION_NOT_FOUND},
	{err: session.ErrExists, code: codes.AlreadyExists, reason: repelv1.ErrorReason_ERROR_REASON_SESSION_EXISTS},
	{err: session.ErrReused, code: codes.InvalidArgument, reason: repelv1.ErrorReason_ERROR_REASON_REQUEST_ID_REUSED, field: "request_id"},
	{err: session.ErrSpaceChanged, code: codes.FailedPrecondition, reason: repelv1.ErrorReason_ERROR_REASON_SPACE_CHANGED},
	{err: session.ErrOverloaded, code: codes.ResourceExhausted, reason: repelv1.ErrorReason_ERROR_REASON_OVERLOADED},
	{err: session.ErrDamaged, code: codes.DataLoss, reason: repelv1.ErrorReason_ERROR_REASON_STORE_DAMAGED},
	{err: session.ErrNewer, code: codes.FailedPrecondition, reason: repelv1.ErrorReason_ERROR_REASON_SERVER_TOO_OLD},
	{
		err: session.ErrStore, code: codes.Unavailable, reason: repelv1.ErrorReason_ERROR_REASON_STORE_UNAVAILABLE,
		message: "the store failed, and a change may or may not have been stored: retry with the same request id",
	},
	{err: sampler.ErrPointNotFound, code: codes.NotFound, reason: repelv1.ErrorReason_ERROR_REASON_POINT_NOT_FOUND},
	{err: sampler.ErrWorkLimit, code: codes.FailedPrecondition, reason: repelv1.ErrorReason_ERROR_REASON_WORK_LIMIT},
	{err: sampler.ErrUnsupported, code: codes.FailedPrecondition, reason: repelv1.ErrorReason_ERROR_REASON_UNSUPPORTED},
	{err: errShuttingDown, code: codes.Unavailable, reason: repelv1.ErrorReason_ERROR_REASON_SHUTTING_DOWN},
	{err: errUnauthenticated, code: codes.Unauthenticated, reason: repelv1.ErrorReason_ERROR_REASON_UNAUTHENTICATED},
	{err: errWebPage, code: codes.PermissionDenied, reason: repelv1.ErrorReason_ERROR_REASON_CROSS_ORIGIN},
}

// toStatus is the one place where errors become what a client sees. It also returns the
// reason, for metrics and logs.
func toStatus(err error) (*status.Status, string) {
	text := err.Error()
	for _, known := range knownErrors {
		if errors.Is(err, known.err) {
			if known.message != "" {
				text = known.message
			}
			return detailed(known.code, known.reason, text, "field", known.field)
		}
	}
	if e, ok := errors.AsType[*field.Error](err); ok {
		return detailed(codes.InvalidArgument, repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD, text, "field", e.Field)
	}
	if e, ok := errors.AsType[*sampler.ExhaustedError](err); ok {
		return detailed(codes.FailedPrecondition, repelv1.ErrorReason_ERROR_REASON_SPACE_EXHAUSTED, text, "remaining", strconv.Itoa(e.Remaining))
	}
	if e, ok := errors.AsType[*session.LimitError](err); ok {
		return detailed(codes.ResourceExhausted, repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED, text, "limit", e.Limit)
	}

	// What remains of the expected errors comes from the context or from gRPC itself.
	st, fromGRPC := status.FromError(err)
	if !fromGRPC {
		st = status.FromContextError(err)
	}
	switch code := st.Code(); {
	case code == codes.DeadlineExceeded:
		return st, reasonDeadline
	case code == codes.ResourceExhausted: // a request above Limits.RequestBytes
		return st, reasonName(repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED)
	case code == codes.Canceled, code == codes.Unavailable:
		return st, reasonCancelled
	case fromGRPC: // a request that is not a protobuf message
		return st, reasonName(repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD)
	}
	return detailed(codes.Internal, repelv1.ErrorReason_ERROR_REASON_INTERNAL, "a fault in the server, whose log has the details", "", "")
}

// detailed makes a status whose ErrorInfo holds value under key, unless value is empty.
func detailed(code codes.Code, reason repelv1.ErrorReason, text, key, value string) (*status.Status, string) {
	text = clip(text)
	info := &errdetails.ErrorInfo{Domain: errorDomain, Reason: reasonName(reason)}
	details := []protoadapt.MessageV1{info}
	if value != "" {
		info.Metadata = map[string]string{key: value}
		if key == "field" {
			violation := &errdetails.BadRequest_FieldViolation{Field: value, Description: strings.TrimPrefix(text, value+": ")}
			details = append(details, &errdetails.BadRequest{FieldViolations: []*errdetails.BadRequest_FieldViolation{violation}})
		}
	}
	st := status.New(code, text)
	if full, err := st.WithDetails(details...); err == nil {
		st = full
	}
	return st, info.Reason
}

func clip(text string) string {
	if len(text) > maxMessageBytes {
		text = text[:maxMessageBytes] + "..."
	}
	return strings.ToValidUTF8(text, "")
}

func reasonName(r repelv1.ErrorReason) string { return strings.TrimPrefix(r.String(), "ERROR_REASON_") }
