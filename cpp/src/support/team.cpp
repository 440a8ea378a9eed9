#include "silvafit/team.hpp"

#include <chrono>
#include <system_error>

namespace silvafit {
namespace {

// Waking a thread costs about as much as this much arithmetic, and starting one as this.
constexpr double smallest_shared_flops = 5e5, smallest_first_flops = 8e6;

// A fit posts jobs a few hundred microseconds apart, which is too soon to sleep between them.
constexpr std::chrono::microseconds patience{500};

template <class Condition>
void spin_until(Condition&& met) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (!met() && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
}

}  // namespace

struct Team::Job {
  Job(Index tasks, const std::function<void(Index)>& run) : count(tasks), task(run) {}

  // A worker that comes late finds no task left, and so never touches `task` after its call.
  // The owner starts from the first task and the others from the last, so that from one job to the
  // next the same data tend to stay with the same core.
  void work(const Team& team, bool owner) {
    for (Index first = 0; taken.fetch_add(1) < count;) {
      const Index i = owner ? first++ : count - 1 - from_end.fetch_add(1);
      try {
        if (!failed) {
          team.poll();
          task(i);
        }
      } catch (...) {
        if (!failed.exchange(true)) error = std::current_exception();
      }
      if (done.fetch_add(1) + 1 == count) {
        const std::lock_guard lock(mutex);
        finished.notify_all();
      }
    }
  }

  void wait() {
    const auto all_done = [this] { return done == count; };
    spin_until(all_done);
    std::unique_lock lock(mutex);
    finished.wait(lock, all_done);
  }

  const Index count;
  const std::function<void(Index)>& task;
  std::atomic<Index> taken{0}, from_end{0}, done{0};
  std::atomic<bool> failed{false};
  std::exception_ptr error;
  std::mutex mutex;
  std::condition_variable finished;
};

Team::Team(int threads, std::function<void()> poll) : threads_(threads), poll_(std::move(poll)) {
  require(threads >= 1, "the number of threads must be at least 1");
}

Team::~Team() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
    ++postings_;
  }
  posted_.notify_all();
  for (auto& worker : workers_) worker.join();
}

void Team::poll() const {
  if (poll_ && std::this_thread::get_id() == owner_) poll_();
}

void Team::each(Index count, double flops, const std::function<void(Index)>& task) {
  const bool costly = flops >= smallest_shared_flops;
  if (!busy_ && threads_ > 1 && count > 1 &&
      (workers_.empty() ? flops >= smallest_first_flops : costly))
    return share(count, task);
  for (Index i = 0; i < count; ++i) {
    if (costly) poll();
    task(i);
  }
}

void Team::share(Index count, const std::function<void(Index)>& task) {
  try {
    while (length(workers_) + 1 < std::min<Index>(threads_, count))
      workers_.emplace_back([this] { serve(); });
  } catch (const std::system_error&) {
    threads_ = static_cast<int>(workers_.size()) + 1;  // The host allows no more.
  }
  const auto job = std::make_shared<Job>(count, task);
  busy_ = true;
  {
    const std::lock_guard lock(mutex_);
    job_ = job;
    ++postings_;
  }
  posted_.notify_all();
  job->work(*this, true);
  job->wait();
  busy_ = false;
  if (job->error) std::rethrow_exception(job->error);
}

void Team::serve() {
  for (std::uint64_t seen = 0;;) {
    const auto news = [&] { return postings_ != seen; };
    spin_until(news);
    std::unique_lock lock(mutex_);
    posted_.wait(lock, news);
    if (closing_) return;
    seen = postings_;
    const auto job = job_;
    lock.unlock();
    job->work(*this, false);
  }
}

}  // namespace silvafit
