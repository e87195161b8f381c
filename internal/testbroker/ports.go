package testbroker

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"testing"
	"time"
)

// Ports come from below the range that the kernel gives to outgoing connections,
// one of which could otherwise take a port while its broker restarts.
const (
	firstPort = 10000
	portCount = 22000
)

// portsGiven has a UDP socket for each port that was given out. It keeps the tests of
// this and other processes off the port while its server is down.
var portsGiven sync.Map

// FreePort returns a loopback port that nothing listens on, and never the same one twice.
func FreePort(t testing.TB) int {
	t.Helper()
	ports, err := freePorts(1)
	if err != nil {
		t.Fatal(err)
	}
	return ports[0]
}

func freePorts(count int) ([]int, error) {
	var ports []int
	for range 1000 {
		port := firstPort + rand.IntN(portCount)
		claim, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			continue
		}
		portsGiven.Store(port, claim)
		listener, err := net.Listen("tcp", loopback(port))
		if err != nil {
			continue
		}
		if err := listener.Close(); err != nil {
			return nil, err
		}
		if ports = append(ports, port); len(ports) == count {
			return ports, nil
		}
	}
	return nil, errors.New("found no free port on 127.0.0.1")
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func listens(port int) bool {
	conn, err := net.DialTimeout("tcp", loopback(port), time.Second)
	return err == nil && conn.Close() == nil
}
