package bench_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var value = strings.Repeat("v", valueBytes)

// repeated is one request, built once and sent again and again, so that the client
// takes little processor time from the server.
type repeated struct {
	b       *testing.B
	address string
	wire    []byte
	// reply is in the body of every good answer.
	reply []byte
	// accepted counts the good answers so far.
	accepted int
}

func repeat(b *testing.B, method, url, mediaType, body string) *repeated {
	request := rig.Must(http.NewRequest(method, url, strings.NewReader(body)))(b)
	request.Header.Set("Content-Type", mediaType)
	if password, ok := request.URL.User.Password(); ok {
		request.SetBasicAuth(request.URL.User.Username(), password)
	}
	var wire bytes.Buffer
	rig.Check(b, request.Write(&wire))
	return &repeated{b: b, address: request.URL.Host, wire: wire.Bytes()}
}

func enqueues(b *testing.B, url string) *repeated {
	return repeat(b, http.MethodPost, url, rig.QueueType, `{"value":["`+value+`"]}`)
}

// rate is in requests a second, from all writers.
func (r *repeated) rate() float64 {
	latencies, elapsed := r.run(writers)
	return float64(len(latencies)) / elapsed.Seconds()
}

// p50 is in milliseconds, for one writer.
func (r *repeated) p50() float64 {
	latencies, _ := r.run(1)
	return spreadOf(latencies).Median
}

func (r *repeated) run(count int) (latencies []float64, elapsed time.Duration) {
	senders := make([]func() error, count)
	for i := range senders {
		socket := rig.Must(net.Dial("tcp", r.address))(r.b)
		defer socket.Close()
		rig.Check(r.b, socket.SetDeadline(time.Now().Add(*duration+2*time.Minute)))
		senders[i] = r.sender(socket)
		rig.Check(r.b, senders[i]())
	}
	each := make([][]float64, count)
	var group errgroup.Group
	start := time.Now()
	for i, send := range senders {
		group.Go(func() error {
			for before := time.Now(); before.Sub(start) < *duration || len(each[i]) == 0; before = time.Now() {
				if err := send(); err != nil {
					return err
				}
				each[i] = append(each[i], milliseconds(time.Since(before)))
			}
			return nil
		})
	}
	rig.Check(r.b, group.Wait())
	elapsed, latencies = time.Since(start), slices.Concat(each...)
	r.accepted += count + len(latencies)
	return latencies, elapsed
}

func (r *repeated) sender(socket net.Conn) func() error {
	replies := bufio.NewReader(socket)
	var body bytes.Buffer
	return func() error {
		if _, err := socket.Write(r.wire); err != nil {
			return err
		}
		response, err := http.ReadResponse(replies, nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body.Reset()
		if _, err = body.ReadFrom(response.Body); err == nil && (response.StatusCode/100 != 2 || !bytes.Contains(body.Bytes(), r.reply)) {
			err = fmt.Errorf("got %s: %s", response.Status, &body)
		}
		return err
	}
}

// wantStored fails unless a queue has as many values as were accepted.
func wantStored(b *testing.B, c *rig.Client, path string, accepted int) {
	if got, want := c.QueueValues(path), fmt.Sprint("0-", accepted-1); got != want {
		b.Fatalf("%s has the values %s, want %s", path, got, want)
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
