#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "silvafit/types.hpp"

namespace silvafit {

/// The threads of one call. They start when first needed and end with the team, so none
/// outlives a call and a forked child inherits none.
///
/// Callers cut their work into tasks by the size of the problem alone, and each task writes
/// only its own output. That is why the number of threads changes no bit of any result.
class Team {
 public:
  /// `poll` runs on the calling thread between tasks, and may throw to cancel the call.
  explicit Team(int threads = 1, std::function<void()> poll = {});
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  /// Runs task(0), ..., task(count - 1). `flops` is their rough total cost: cheap work stays on
  /// the calling thread, as does work asked for from inside a task.
  void each(Index count, double flops, const std::function<void(Index)>& task);

  /// Lets the caller cancel. Does nothing on any other thread than the team's owner.
  void poll() const;

 private:
  struct Job;
  void serve();
  void share(Index count, const std::function<void(Index)>& task);

  int threads_;
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::vector<std::thread> workers_;
  std::mutex mutex_;
  std::condition_variable posted_;
  std::shared_ptr<Job> job_;
  std::atomic<std::uint64_t> postings_{0};
  std::atomic<bool> busy_{false};
  bool closing_ = false;
};

}  // namespace silvafit
