// Package testbroker runs real brokers for tests, on free loopback ports.
//
// NATS, OldNATS, RabbitMQ, Fauxqs and LocalSQS return a broker that all tests of
// one process share, so a test that kills or pauses a broker starts its own. Under
// go test -short they skip the test; otherwise a missing broker fails it.
//
// These variables name an existing broker to use in place of a shared one:
// CDMIGW_TEST_NATS_URL, CDMIGW_TEST_OLD_NATS_URL, CDMIGW_TEST_AMQP_URL with
// CDMIGW_TEST_AMQP_MANAGEMENT_URL, CDMIGW_TEST_FAUXQS_URL and
// CDMIGW_TEST_LOCAL_SQS_URL.
package testbroker

import (
	"fmt"
	"os"
	"sync"
	"testing"
)

// started is what Main has to stop.
var started struct {
	sync.Mutex
	inMain  bool
	brokers []*Broker
}

// Main runs a package's tests and then stops the shared brokers. It also keeps
// the AWS SDK away from real credentials. TestMain calls os.Exit(Main(m)).
func Main(m *testing.M) int {
	if err := isolateAWS(); err != nil {
		fmt.Fprintln(os.Stderr, "testbroker:", err)
		return 1
	}
	started.inMain = true
	defer func() {
		started.Lock()
		defer started.Unlock()
		for _, b := range started.brokers {
			b.remove()
		}
	}()
	return m.Run()
}

func isolateAWS() error {
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID":           "test",
		"AWS_SECRET_ACCESS_KEY":       "test-secret",
		"AWS_REGION":                  "us-east-1",
		"AWS_DEFAULT_REGION":          "us-east-1",
		"AWS_EC2_METADATA_DISABLED":   "true",
		"AWS_CONFIG_FILE":             os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	for _, name := range []string{
		"AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_SESSION_TOKEN", "AWS_ROLE_ARN",
		"AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_SQS",
		"AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
	} {
		if err := os.Unsetenv(name); err != nil {
			return err
		}
	}
	return nil
}

// shared is a broker that starts when a test first asks for it.
type shared struct {
	urlVariable        string
	managementVariable string
	prepare            func(*Broker) error

	once   sync.Once
	broker *Broker
	err    error
}

func (s *shared) get(t testing.TB) *Broker {
	t.Helper()
	skipIfShort(t)
	if !started.inMain {
		t.Fatal("nothing would stop this broker: call os.Exit(testbroker.Main(m)) in TestMain")
	}
	s.once.Do(func() {
		if url := os.Getenv(s.urlVariable); url != "" {
			s.broker = &Broker{URL: url, ManagementURL: os.Getenv(s.managementVariable)}
			return
		}
		if s.broker, s.err = launch(s.prepare); s.err == nil {
			started.Lock()
			defer started.Unlock()
			started.brokers = append(started.brokers, s.broker)
		}
	})
	if s.err != nil {
		t.Fatalf("%v\nSet %s to use a broker that already runs.", s.err, s.urlVariable)
	}
	return s.broker
}

func private(t testing.TB, prepare func(*Broker) error) *Broker {
	t.Helper()
	skipIfShort(t)
	b, err := launch(prepare)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.remove)
	return b
}

func skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs a broker process")
	}
}
