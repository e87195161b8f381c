package embedded

import (
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestNoAnswerLeavesAServerWhoseWriteFailed(t *testing.T) {
	s, err := Start(t.TempDir(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	conn, err := s.Connect("test")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	failed := s.nats.Load()
	answers := func() bool {
		_, err := conn.Request("$JS.API.INFO", nil, 100*time.Millisecond)
		return err == nil
	}
	testbroker.Eventually(t, "an answer", answers)

	failed.Errorf("Filestore [test] Critical write error: %v", "no space left on device")
	testbroker.Eventually(t, "an answer after the failure", answers)
	if s.nats.Load() == failed {
		t.Fatal("the server whose write failed has answered")
	}
}
