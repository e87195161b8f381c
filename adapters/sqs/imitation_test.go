package sqs

import (
	"testing"

	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
)

func TestImitationIsAnyEndpointButAWS(t *testing.T) {
	for endpoint, want := range map[string]string{
		"":                                    "",
		"https://sqs.us-east-1.amazonaws.com": "",
		"https://sqs.us-east-1.api.aws:443":   "",
		"http://127.0.0.1:9324":               "127.0.0.1:9324",
	} {
		d := driver{client: &client{api: awssqs.New(awssqs.Options{BaseEndpoint: &endpoint})}}
		if got := d.imitation(); got != want {
			t.Errorf("endpoint %q: got %q, want %q", endpoint, got, want)
		}
	}
}
