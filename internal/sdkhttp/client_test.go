package sdkhttp_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/cdmigw/cdmigw/internal/sdkhttp"
)

// lateConn returns from the write of a JSON body only when the reply is being read.
type lateConn struct {
	net.Conn
	reading <-chan struct{}
}

func (c lateConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if bytes.HasSuffix(p, []byte("}")) {
		<-c.reading
	}
	return n, err
}

// announcing calls onRead when the SDK reads a reply's body.
type announcing struct {
	sqs.HTTPClient
	onRead func()
}

func (a announcing) Do(request *http.Request) (*http.Response, error) {
	response, err := a.HTTPClient.Do(request)
	if err == nil {
		response.Body = announcedBody{response.Body, a.onRead}
	}
	return response, err
}

type announcedBody struct {
	io.ReadCloser
	onRead func()
}

func (b announcedBody) Read(p []byte) (int, error) {
	b.onRead()
	return b.ReadCloser.Read(p)
}

func TestAReplyThatOvertakesTheWriterArrivesWhole(t *testing.T) {
	reading, written := make(chan struct{}), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, `{"Messages":[`)
		_ = http.NewResponseController(w).Flush()
		<-written
		_, _ = io.WriteString(w, `{"Body":"taken"}]}`)
	}))
	defer server.Close()
	transport := &http.Transport{DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return lateConn{conn, reading}, err
	}}
	defer transport.CloseIdleConnections()
	client := sqs.New(sqs.Options{
		Region: "us-east-1", BaseEndpoint: &server.URL, Credentials: credentials.NewStaticCredentialsProvider("test", "test", ""),
		Retryer:    aws.NopRetryer{},
		HTTPClient: announcing{&http.Client{Transport: transport}, sync.OnceFunc(func() { close(reading) })},
	}, sdkhttp.Mend)

	var writeErr error
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
		writeErr = info.Err
		close(written)
	}})
	out, err := client.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{QueueUrl: &server.URL})
	if <-written; writeErr != nil || err != nil {
		t.Fatalf("the write ended with %v, and the call with %v", writeErr, err)
	}
	if len(out.Messages) != 1 || *out.Messages[0].Body != "taken" {
		t.Errorf("got %+v, want the one message", out.Messages)
	}
}
