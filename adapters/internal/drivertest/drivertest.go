// Package drivertest is the suite that every driver passes against its real
// broker. It checks the contract in package adapters, sentence by sentence.
package drivertest

import (
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
)

// Harness connects the suite to one driver and one broker.
type Harness struct {
	// URL is the broker's address, with a host and a port.
	URL string
	// New builds a driver for url: URL, or a proxy in front of it, perhaps with a
	// wrong user and password. The suite closes the driver.
	New func(t *testing.T, url string) adapters.Driver
	// Publish stores one message with the broker's own client.
	Publish func(t *testing.T, queue string, m Native)
	// Read returns a queue's oldest message with the broker's own client.
	Read func(t *testing.T, queue string) Native
	// CreateForeign makes an ordered queue as another application would. When it
	// is nil the suite calls Driver.Create, and opens that queue as Foreign.
	CreateForeign func(t *testing.T, queue string)
	// SizeLimit is the broker's limit on a message in bytes, or 0 if the driver
	// cannot know it.
	SizeLimit int
	// ChecksPasswords says that the broker refuses a wrong password.
	ChecksPasswords bool
	// Quirks are set only for an emulator.
	Quirks Quirks
}

// Quirks are the ways in which an emulator departs from the broker it stands for.
type Quirks struct {
	// BasicPlaneOnly refuses characters past U+FFFF.
	BasicPlaneOnly bool
	// FillsLongPolls answers a waiting receive only when it is full or out of time.
	FillsLongPolls bool
	// CountsHeldAsReady counts a held message both as ready and as in flight.
	CountsHeldAsReady bool
}

// Native is a message as the broker's own client sees it.
type Native struct {
	Body []byte
	// Headers holds the headers that are text.
	Headers map[string]string
}

type testCase struct {
	name string
	run  func(*fixture)
}

// Run runs every case that applies to the driver, one after another.
func Run(t *testing.T, h Harness) {
	group := func(name string, foreign bool, lists ...[]testCase) {
		t.Run(name, func(t *testing.T) {
			for _, cases := range lists {
				for _, c := range cases {
					t.Run(c.name, func(t *testing.T) { c.run(newFixture(t, h, foreign)) })
				}
			}
		})
	}
	ownKind := leasedCases
	probe := newFixture(t, h, false)
	q := probe.open()
	if _, ok := q.(adapters.Log); ok {
		ownKind = logCases
	}
	probe.must(probe.close(q))

	group("Driver", false, driverCases, outageCases)
	group("Own", false, messageCases, ownKind, faultCases)
	group("Foreign", true, messageCases, leasedCases, faultCases)
}
