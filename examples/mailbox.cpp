// One thread posts numbers, and another adds them up.
#include <iostream>
#include <lockwork.hpp>
#include <queue>
#include <thread>

lockwork::mutex mutex;  // or, for another kind: mutex{LOCK_KIND_MCS}
lockwork::condition_variable posted;
std::queue<int> mailbox;

int main() {
    std::thread sender([] {
        for (int number = 1; number <= 100; ++number) {
            std::lock_guard<lockwork::mutex> held(mutex);
            mailbox.push(number);
            posted.notify_one();
        }
    });

    int sum = 0;
    for (int count = 0; count < 100; ++count) {
        std::unique_lock<lockwork::mutex> held(mutex);
        posted.wait(held, [] { return !mailbox.empty(); });
        sum += mailbox.front();
        mailbox.pop();
    }
    sender.join();
    std::cout << sum << '\n';
}
