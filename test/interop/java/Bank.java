package interop;

import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import javax.sql.DataSource;
import org.apache.seata.rm.RMClient;
import org.apache.seata.rm.datasource.DataSourceProxy;
import org.apache.seata.rm.datasource.xa.DataSourceProxyXA;
import org.apache.seata.tm.TMClient;
import org.apache.seata.tm.api.GlobalTransaction;
import org.apache.seata.tm.api.GlobalTransactionContext;
import com.alibaba.druid.pool.DruidDataSource;
import org.springframework.jdbc.core.JdbcTemplate;

/** Moves money from the database at -Dfrom to the one at -Dto, in -Dmode AT or XA. */
public class Bank {
  static JdbcTemplate connect(String url) {
    DruidDataSource pool = new DruidDataSource();
    pool.setUrl(url);
    pool.setUsername(System.getProperty("db.user"));
    pool.setPassword(System.getProperty("db.password"));
    pool.setMaxActive(64);
    pool.setTestWhileIdle(false);
    DataSource proxy = System.getProperty("mode").equals("XA") ? new DataSourceProxyXA(pool) : new DataSourceProxy(pool);
    return new JdbcTemplate(proxy);
  }

  /**
   * Prints the count and sum of the commits, then the counts of rollbacks and of commits with an unknown result.
   * With `hotDebits` above 0, every transfer takes its money from account 0, in that many local transactions.
   */
  static String transfer(JdbcTemplate from, JdbcTemplate to, String[] words) throws Exception {
    int threads = Integer.parseInt(words[0]), accounts = Integer.parseInt(words[2]), abortPercent = Integer.parseInt(words[3]);
    int hotDebits = Integer.parseInt(words[4]), debits = Math.max(1, hotDebits);
    int timeoutMs = Integer.getInteger("timeoutMs", 60000);
    AtomicInteger left = new AtomicInteger(Integer.parseInt(words[1]));
    AtomicLong committed = new AtomicLong(), sum = new AtomicLong(), aborted = new AtomicLong(), unknown = new AtomicLong();
    List<Thread> workers = new ArrayList<>();
    for (int worker = 0; worker < threads; worker++) {
      Random random = new Random(worker);
      workers.add(new Thread(() -> {
        while (left.getAndDecrement() > 0) {
          int part = 1 + random.nextInt(100), amount = part * debits;
          GlobalTransaction transaction = GlobalTransactionContext.getCurrentOrCreate();
          try {
            transaction.begin(timeoutMs, "transfer");
            for (int debit = 0; debit < debits; debit++) {
              from.update("update account set balance = balance - ? where id = ?", part, hotDebits > 0 ? 0 : random.nextInt(accounts));
            }
            to.update("update account set balance = balance + ? where id = ?", amount, random.nextInt(accounts));
            if (random.nextInt(100) < abortPercent) throw new IllegalStateException("planned");
          } catch (Exception failure) {
            aborted.incrementAndGet();
            try {
              transaction.rollback();
            } catch (Exception unreachable) {
              // The timeout rolls it back.
            }
            continue;
          }
          try {
            transaction.commit();
            if (!transaction.getLocalStatus().name().contains("Commit")) throw new IllegalStateException("refused");
            committed.incrementAndGet();
            sum.addAndGet(amount);
          } catch (Exception failure) {
            unknown.incrementAndGet();
          }
        }
      }));
    }
    for (Thread worker : workers) worker.start();
    for (Thread worker : workers) worker.join();
    return committed + " " + sum + " " + aborted + " " + unknown;
  }

  public static void main(String[] args) throws Exception {
    TMClient.init("bank", "test_group");
    RMClient.init("bank", "test_group");
    JdbcTemplate from = connect(System.getProperty("from")), to = connect(System.getProperty("to"));
    Shell.serve((command, words) -> transfer(from, to, words));
  }
}
