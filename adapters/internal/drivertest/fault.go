package drivertest

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

var outageCases = []testCase{
	{"DownAtStart", downAtStart},
	{"Stalled", stalledDriver},
	{"NoCredentialsInErrors", noCredentialsInErrors},
}

var faultCases = []testCase{
	{"DownLater", downLater},
	{"Stalled", stalledQueue},
	{"LostReply", lostReply},
}

// calls are the methods that need the broker, by name.
type calls map[string]func(context.Context) error

func (f *fixture) driverCalls() calls {
	return calls{
		"Create":  func(ctx context.Context) error { return f.driver.Create(ctx, f.ref.Queue) },
		"Delete":  func(ctx context.Context) error { return f.driver.Delete(ctx, f.driver.QueueName("none", "0")) },
		"Inspect": func(ctx context.Context) error { _, err := f.driver.Inspect(ctx, adapters.Ref{}); return err },
		"Open": func(ctx context.Context) error {
			q, err := f.driver.Open(ctx, f.ref)
			if err == nil {
				return q.Close()
			}
			return err
		},
	}
}

func queueCalls(q adapters.Queue) calls {
	all := calls{"Publish": func(ctx context.Context) error { _, err := q.Publish(ctx, numbered(1)); return err }}
	switch q := q.(type) {
	case adapters.Log:
		all["State"] = func(ctx context.Context) error { _, err := q.State(ctx); return err }
		all["Read"] = func(ctx context.Context) error { _, err := q.Read(ctx, 1, 1, 1, 1000); return err }
		all["Trim"] = func(ctx context.Context) error { return q.Trim(ctx, 1) }
		all["Remove"] = func(ctx context.Context) error { return q.Remove(ctx, 1) }
	case adapters.Leased:
		all["Depth"] = func(ctx context.Context) error { _, err := q.Depth(ctx); return err }
		all["Receive"] = func(ctx context.Context) error { _, err := q.Receive(ctx, 1, time.Minute); return err }
	}
	return all
}

// wantUnavailable checks that each call fails soon, given a context of timeout.
func (f *fixture) wantUnavailable(all calls, timeout time.Duration) {
	f.Helper()
	for name, call := range all {
		ctx, cancel := context.WithTimeout(f.ctx, timeout)
		f.wantError(name, f.returns(name, func() error { return call(ctx) }), adapters.ErrUnavailable)
		cancel()
	}
}

// holdOne puts a message in q and, if q is Leased, holds it and adds its Ack to all.
func (f *fixture) holdOne(q adapters.Queue, m adapters.Message, all calls) {
	f.publish(q, m)
	if leased, ok := q.(adapters.Leased); ok {
		held := receipts(f.receive(leased, 1))
		all["Ack"] = func(ctx context.Context) error { return leased.Ack(ctx, held) }
	}
}

func downAtStart(f *fixture) {
	link := testbroker.Proxy(f, f.harness.URL)
	link.Down()
	p := f.viaProxy(link)
	p.wantUnavailable(p.driverCalls(), patience)
	f.must(p.driver.Check(message("checked offline")))
	link.Up()
	p.wantOnly(p.open())
}

func stalledDriver(f *fixture) {
	link := testbroker.Proxy(f, f.harness.URL)
	p := f.viaProxy(link)
	f.must(p.close(p.open()))
	link.Stall()
	p.wantUnavailable(p.driverCalls(), 200*time.Millisecond)
	link.Up()
	p.wantOnly(p.open())
}

func noCredentialsInErrors(f *fixture) {
	const password = "Wr0ng-s3cret"
	link := testbroker.Proxy(f, f.harness.URL)
	address, err := url.Parse(link.URL)
	f.must(err)
	address.User = url.UserPassword("nobody", password)
	link.URL = address.String()
	p := f.viaProxy(link)
	check := func(name string, err error) {
		if strings.Contains(fmt.Sprintf("%v %+v", err, err), password) {
			f.Errorf("%s shows the password: %v", name, err)
		}
	}
	if f.harness.ChecksPasswords {
		testbroker.Eventually(f, "ErrDenied", func() bool {
			err := p.driver.Create(f.ctx, f.ref.Queue)
			check("Create", err)
			return errors.Is(err, adapters.ErrDenied)
		})
	}
	warnings, err := p.driver.Inspect(f.ctx, f.ref)
	check("Inspect", errors.Join(err, errors.New(strings.Join(warnings, " "))))
	link.Down()
	for name, call := range p.driverCalls() {
		err := call(f.ctx)
		if err == nil {
			f.Errorf("%s succeeded with the broker down", name)
		}
		check(name, err)
	}
}

func downLater(f *fixture) {
	link := testbroker.Proxy(f, f.harness.URL)
	p := f.viaProxy(link)
	q, kept := p.open(), message("kept")
	all := queueCalls(q)
	p.holdOne(q, kept, all)
	link.Down()

	leased, _ := q.(adapters.Leased)
	loses := leased != nil && leased.Lost() != nil
	if loses {
		f.must(f.returns("Lost", func() error { <-leased.Lost(); return nil }))
		delete(all, "Ack") // The receipt has lapsed, so it may be ignored.
	}
	p.wantUnavailable(calls{"Inspect": p.driverCalls()["Inspect"]}, time.Second)
	p.wantUnavailable(all, patience)
	link.Up()

	// A handle that lost nothing works again by itself.
	if loses {
		_ = p.close(q)
		q = p.open()
	}
	after := message("after")
	f.retry("Publish", func() error { _, err := q.Publish(f.ctx, []adapters.Message{after}); return err })
	if leased == nil {
		f.wantOnly(q, kept, after)
		return
	}
	f.must(p.close(q))
	f.wantInAnyOrder([]adapters.Message{kept, after})
}

func stalledQueue(f *fixture) {
	link := testbroker.Proxy(f, f.harness.URL)
	p := f.viaProxy(link)
	q := p.open()
	all := queueCalls(q)
	p.holdOne(q, message("before"), all)
	link.Stall()
	p.wantUnavailable(all, 200*time.Millisecond)
	_ = f.returns("Close", func() error { return p.close(q) })
}

func lostReply(f *fixture) {
	link := testbroker.Proxy(f, f.harness.URL)
	p := f.viaProxy(link)
	q, messages := p.open(), numbered(2)
	p.publish(q, messages[0])
	link.DropReplies()
	ctx, cancel := context.WithTimeout(f.ctx, time.Second)
	defer cancel()
	n, err := q.Publish(ctx, messages[1:])
	if n != 0 {
		f.Errorf("Publish confirmed %d messages without a reply", n)
	}
	f.wantError("Publish", err, adapters.ErrUnavailable)
	f.wantError("Publish", err, adapters.ErrUnconfirmed)
	link.Up()
	_ = p.close(q)

	// The broker did store it, and the driver must not have sent it again.
	f.wantOnly(f.open(), messages...)
}
