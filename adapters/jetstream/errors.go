package jetstream

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/cdmigw/cdmigw/adapters"
)

var (
	errSilent      = fmt.Errorf("%w: NATS did not answer in time", adapters.ErrUnavailable)
	errNoJetStream = fmt.Errorf("%w: JetStream is stopped or not enabled on the NATS server", adapters.ErrUnavailable)
	errNoResponder = fmt.Errorf("%w: the stream is not answering on its subject", adapters.ErrUnavailable)
)

// The err_code values of the JetStream API that the driver tells apart.
const (
	codeAccountFull        = 10002
	codeNoPeers            = 10005
	codeNoConsumer         = 10014
	codeServerFull         = 10023
	codeTooManyConsumers   = 10026
	codeTooManyStreams     = 10027
	codeNoMessage          = 10037
	codeAccountNotEnabled  = 10039
	codeNoSequence         = 10043
	codeInvalidStream      = 10052
	codeMessageTooLarge    = 10054
	codeDeleteFailed       = 10057
	codeStreamExists       = 10058
	codeNoStream           = 10059
	codeWrongLastID        = 10070
	codeReplicasNeedPeers  = 10074
	codeStoreFailed        = 10077
	codeHeadersTooLarge    = 10097
	codeSecondConsumer     = 10099
	codeConsumersOverlap   = 10100
	codeDuplicateInProcess = 10158
	codeBatchIncomplete    = 10176
	codeBatchRepeats       = 10201
	codeTooManyBatches     = 10210
)

// apiClasses has the errors whose class does not follow from their status.
var apiClasses = map[int]error{
	codeAccountFull:        adapters.ErrUnavailable,
	codeNoPeers:            adapters.ErrUnavailable,
	codeNoConsumer:         adapters.ErrUnavailable,
	codeTooManyConsumers:   adapters.ErrUnavailable,
	codeTooManyStreams:     adapters.ErrUnavailable,
	codeWrongLastID:        adapters.ErrUnavailable,
	codeDuplicateInProcess: adapters.ErrUnavailable,
	codeBatchIncomplete:    adapters.ErrUnavailable,
	codeAccountNotEnabled:  adapters.ErrDenied,
	codeNoStream:           adapters.ErrNoQueue,
	codeMessageTooLarge:    adapters.ErrTooLarge,
	codeHeadersTooLarge:    adapters.ErrTooLarge,
	codeInvalidStream:      adapters.ErrRefused,
	codeReplicasNeedPeers:  adapters.ErrRefused,
}

// clientClasses has the library's errors that do not mean ErrUnavailable.
var clientClasses = []struct{ native, class error }{
	{nats.ErrAuthorization, adapters.ErrDenied},
	{nats.ErrAuthExpired, adapters.ErrDenied},
	{nats.ErrAuthRevoked, adapters.ErrDenied},
	{nats.ErrAccountAuthExpired, adapters.ErrDenied},
	{nats.ErrPermissionViolation, adapters.ErrDenied},
	{nats.ErrMaxPayload, adapters.ErrTooLarge},
	{nats.ErrBadSubject, adapters.ErrRefused},
	{nats.ErrBadHeaderMsg, adapters.ErrRefused},
}

// classify wraps an error of the library or of a context in its class.
func classify(err error) error {
	for _, row := range clientClasses {
		if errors.Is(err, row.native) {
			return fmt.Errorf("%w: %w", row.class, err)
		}
	}
	return fmt.Errorf("%w: %w", adapters.ErrUnavailable, err)
}

// apiError is a refusal in a JetStream reply. It wraps its class.
type apiError struct {
	Status      int    `json:"code"`
	Code        int    `json:"err_code"`
	Description string `json:"description"`
}

func (e *apiError) Error() string {
	return fmt.Sprintf("%v: %s (JetStream error %d)", e.Unwrap(), e.Description, e.Code)
}

func (e *apiError) Unwrap() error {
	if class, ok := apiClasses[e.Code]; ok {
		return class
	}
	if e.Status == http.StatusTooManyRequests || e.Status >= http.StatusInternalServerError {
		return adapters.ErrUnavailable
	}
	return adapters.ErrRefused
}

func hasCode(err error, codes ...int) bool {
	refusal, ok := errors.AsType[*apiError](err)
	return ok && slices.Contains(codes, refusal.Code)
}

func unconfirmed(err error) error {
	return fmt.Errorf("%w; %w", err, adapters.ErrUnconfirmed)
}
