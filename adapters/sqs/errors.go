package sqs

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/cdmigw/cdmigw/adapters"
)

// meaning is what an error says about a request.
type meaning struct {
	class error
	// passing says that the same request may succeed in a moment.
	passing bool
	// uncertain says that the request may have taken effect.
	uncertain bool
	// secret says that AWS's message can quote the request's credentials.
	secret bool
}

var (
	throttled    = meaning{class: adapters.ErrUnavailable, passing: true}
	broken       = meaning{class: adapters.ErrUnavailable, passing: true, uncertain: true}
	unavailable  = meaning{class: adapters.ErrUnavailable}
	denied       = meaning{class: adapters.ErrDenied}
	unauthorized = meaning{class: adapters.ErrDenied, secret: true}
	noQueue      = meaning{class: adapters.ErrNoQueue}
	tooLarge     = meaning{class: adapters.ErrTooLarge}
	refused      = meaning{class: adapters.ErrRefused}
)

// meanings is keyed by shortCode. Any other code is judged by whose fault it is.
var meanings = map[string]meaning{
	"RequestThrottled":     throttled,
	"Throttling":           throttled,
	"KmsThrottled":         throttled,
	"KMS.Throttling":       throttled,
	"RequestExpired":       throttled, // The SDK corrects its clock from the reply.
	"OverLimit":            unavailable,
	"QueueDeletedRecently": unavailable,

	"InternalError":      broken,
	"InternalFailure":    broken,
	"ServiceUnavailable": broken,
	"RequestTimeout":     broken,

	"AccessDenied":  denied,
	"NotAuthorized": denied,
	"OptInRequired": denied,

	"ExpiredToken":               unauthorized,
	"IncompleteSignature":        unauthorized,
	"InvalidClientTokenId":       unauthorized,
	"InvalidSecurity":            unauthorized,
	"InvalidSignature":           unauthorized,
	"MissingAuthenticationToken": unauthorized,
	"SignatureDoesNotMatch":      unauthorized,
	"UnrecognizedClient":         unauthorized,

	"NonExistentQueue":  noQueue,
	"QueueDoesNotExist": noQueue,

	"BatchRequestTooLong": tooLarge,
}

// failure is a classified error of a request, or of one entry in a batch.
type failure struct {
	meaning
	action string
	code   string
	cause  error
}

func (f *failure) Error() string { return fmt.Sprintf("%v: SQS %s: %v", f.class, f.action, f.cause) }

func (f *failure) Unwrap() []error { return []error{f.class, f.cause} }

func hasCode(err error, codes ...string) bool {
	f, ok := errors.AsType[*failure](err)
	return ok && slices.Contains(codes, f.code)
}

// shortCode drops the affixes by which SQS's two protocols spell one code.
func shortCode(code string) string {
	return strings.TrimSuffix(strings.TrimPrefix(code, "AWS.SimpleQueueService."), "Exception")
}

func classify(action string, err error) *failure {
	if op, ok := errors.AsType[*smithy.OperationError](err); ok {
		err = op.Err
	}
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
		return notSent(action, dial)
	}
	status := 0
	if response, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && response.Response != nil {
		status = response.HTTPStatusCode()
	}
	fallback := broken
	switch status {
	case http.StatusTooManyRequests:
		fallback = throttled
	case http.StatusUnauthorized, http.StatusForbidden:
		fallback = unauthorized
	case http.StatusRequestEntityTooLarge:
		fallback = tooLarge
	case http.StatusBadRequest:
		fallback = refused
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return fromCode(action, api.ErrorCode(), cmp.Or(api.ErrorMessage(), http.StatusText(status)), fallback)
	}
	if send, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		err = send.Err
	}
	return &failure{meaning: fallback, action: action, cause: err}
}

// classifyEntry reads a failed entry of a batch, which is known to have had no effect.
func classifyEntry(action string, entry types.BatchResultErrorEntry) *failure {
	fallback := broken
	if entry.SenderFault {
		fallback = refused
	}
	f := fromCode(action, aws.ToString(entry.Code), aws.ToString(entry.Message), fallback)
	f.uncertain = false
	return f
}

func fromCode(action, code, message string, fallback meaning) *failure {
	code = shortCode(code)
	m, known := meanings[code]
	switch {
	case known:
	case strings.HasPrefix(strings.ToLower(code), "kms"):
		m = denied // The queue's key is missing, disabled or not the gateway's to use.
	case code == "InvalidParameterValue" && strings.Contains(message, "must be shorter than"):
		m = tooLarge
	default:
		m = fallback
	}
	if m.secret {
		message = "check the AWS credentials, the region and this machine's clock"
	}
	return &failure{meaning: m, action: action, code: code, cause: fmt.Errorf("%s: %s", code, message)}
}

func notSent(action string, cause error) *failure {
	return &failure{meaning: unavailable, action: action, cause: cause}
}

func unanswered(action string) *failure {
	return &failure{meaning: broken, action: action, cause: errors.New("the reply left out an entry of the batch")}
}

// noCredentials leaves out the text of those errors that can quote a secret.
func noCredentials(action string, err error) *failure {
	reason := err.Error()
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		reason = "the profile's credential_process failed"
	} else if api, ok := errors.AsType[smithy.APIError](err); ok {
		reason = api.ErrorCode()
	}
	cause := fmt.Errorf("no AWS credentials (%s): set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a profile or role", reason)
	return &failure{meaning: denied, action: action, cause: cause}
}
