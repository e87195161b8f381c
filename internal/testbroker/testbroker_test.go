package testbroker

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func host(t *testing.T, rawURL string) string {
	t.Helper()
	u, err := url.Parse(rawURL)
	if err != nil {
		t.Fatal(err)
	}
	return u.Host
}

func TestNATSServersHaveJetStream(t *testing.T) {
	for _, b := range []*Broker{NATS(t), OldNATS(t), StartNATS(t, "jetstream { sync_interval: always }")} {
		info, err := bufio.NewReader(dial(t, b.URL)).ReadString('\n')
		if err != nil || !strings.Contains(info, `"jetstream":true`) {
			t.Errorf("greeting = %q, %v", info, err)
		}
	}
}

func TestPauseKillAndRestart(t *testing.T) {
	b := StartNATS(t, "")
	address := host(t, b.URL)
	b.Pause()
	Eventually(t, "the paused server to fall silent", func() bool { return !greetsAsNATS(address) })
	b.Resume()
	Eventually(t, "the resumed server to answer", func() bool { return greetsAsNATS(address) })
	b.Kill()
	if greetsAsNATS(address) {
		t.Error("a killed server answers")
	}
	b.Restart(t)
	if !greetsAsNATS(address) {
		t.Error("a restarted server does not answer")
	}
}

func TestRabbitMQTakesConfiguration(t *testing.T) {
	b := StartRabbitMQ(t, "max_message_size = 4321")
	if got := b.Ctl(t, "eval", "application:get_env(rabbit, max_message_size)."); !strings.Contains(got, "4321") {
		t.Errorf("max_message_size = %q", got)
	}
}

func TestEmulatorsCreateQueues(t *testing.T) {
	for _, b := range []*Broker{Fauxqs(t), LocalSQS(t)} {
		request, err := http.NewRequest(http.MethodPost, b.URL, strings.NewReader(`{"QueueName":"probe"}`))
		if err != nil {
			t.Fatal(err)
		}
		request.Header.Set("Content-Type", "application/x-amz-json-1.0")
		request.Header.Set("X-Amz-Target", "AmazonSQS.CreateQueue")
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || !strings.Contains(string(body), `/probe"`) {
			t.Errorf("CreateQueue = %s, %v", body, err)
		}
	}
}

func dial(t *testing.T, rawURL string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", host(t, rawURL))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return conn
}
