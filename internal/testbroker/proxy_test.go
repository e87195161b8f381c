package testbroker

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// linked returns both ends of a connection through a new Link.
func linked(t *testing.T) (link *Link, client, server net.Conn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	link = Proxy(t, "tcp://"+listener.Addr().String())
	client = dial(t, link.URL)
	if server, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	Eventually(t, "the connection", func() bool { return link.Connections() == 1 })
	return link, client, server
}

func send(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := conn.Write([]byte{1}); err != nil {
		t.Fatal(err)
	}
}

func wantRead(t *testing.T, conn net.Conn, want error) {
	t.Helper()
	wait := patience
	if errors.Is(want, os.ErrDeadlineExceeded) {
		wait = 100 * time.Millisecond
	}
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		t.Fatal(err)
	}
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
		t.Fatalf("read = %v, want %v", err, want)
	}
}

func TestStallDelaysAndLosesNothing(t *testing.T) {
	link, client, server := linked(t)
	link.Stall()
	send(t, client)
	wantRead(t, server, os.ErrDeadlineExceeded)
	link.Up()
	wantRead(t, server, nil)
}

func TestDropRepliesPassesRequests(t *testing.T) {
	link, client, server := linked(t)
	link.DropReplies()
	send(t, client)
	wantRead(t, server, nil)
	send(t, server)
	wantRead(t, client, os.ErrDeadlineExceeded)
}

func TestDownCutsAndRefuses(t *testing.T) {
	link, client, _ := linked(t)
	link.Down()
	wantRead(t, client, io.EOF)
	if conn, err := net.Dial("tcp", host(t, link.URL)); err == nil {
		conn.Close()
		t.Error("a link that is down accepted a connection")
	}
	link.Up()
	dial(t, link.URL)
	Eventually(t, "a new connection", func() bool { return link.Connections() == 1 })
}

func TestHalfCloseEndsOnlyTheClientsSide(t *testing.T) {
	link, client, server := linked(t)
	link.HalfClose()
	wantRead(t, client, io.EOF)
	client.Close()
	wantRead(t, server, os.ErrDeadlineExceeded)
	link.Up()
	wantRead(t, server, io.EOF)
}
