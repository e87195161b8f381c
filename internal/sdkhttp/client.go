// Package sdkhttp keeps the AWS SDK from losing replies.
package sdkhttp

import (
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
)

// Mend is the last option of every SQS client.
//
// The SDK closes a request's body as soon as the reply's head has come. On a busy
// machine net/http may only then check that the body has no more bytes. The closed
// body's WriteTo reports io.EOF as a failure, and net/http cuts the connection with
// the reply half read: SQS has then hidden messages that nobody received. A mended
// client offers net/http only Read, for which io.EOF is the right answer.
func Mend(o *sqs.Options) { o.HTTPClient = readOnly{o.HTTPClient} }

type readOnly struct{ sqs.HTTPClient }

func (c readOnly) Do(request *http.Request) (*http.Response, error) {
	if _, ok := request.Body.(io.WriterTo); ok {
		plain := *request
		plain.Body = struct{ io.ReadCloser }{request.Body}
		request = &plain
	}
	return c.HTTPClient.Do(request)
}
